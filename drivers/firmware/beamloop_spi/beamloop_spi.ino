// Beamloop's reference sketch: a daisy chain of SPI phase shifters that share one latch line.
//
// MOSI feeds element 0, whose serial output feeds element 1, and so on. Each shifter takes one
// word, and none changes its phase before the latch line pulses. Set the values below to suit
// yours, and change word_of and code_of if a word is more than the bare code.

#include <SPI.h>

#include "beamloop.h"

#ifndef ELEMENTS
#define ELEMENTS 32
#endif
#ifndef BITS
#define BITS 6
#endif
#ifndef READ_BACK
#define READ_BACK 0  // 1 if the last shifter's serial output is wired to MISO
#endif

const uint32_t BAUD = 115200;
const uint8_t LATCH_PIN = 10;
const uint8_t WORD_BYTES = BITS > 8 ? 2 : 1;
const SPISettings BUS(4000000, MSBFIRST, SPI_MODE0);

static uint16_t word_of(uint16_t code) { return code; }

static uint16_t code_of(uint16_t word) { return word & ((1 << BITS) - 1); }

// Shifts one word in, and returns the word that this pushes out of the chain.
static uint16_t shift(uint16_t word) {
  return WORD_BYTES == 2 ? SPI.transfer16(word) : SPI.transfer(word);
}

static void latch(uint16_t *codes) {
  SPI.beginTransaction(BUS);
  for (uint16_t n = ELEMENTS; n--;) shift(word_of(codes[n]));
  digitalWrite(LATCH_PIN, HIGH);
  digitalWrite(LATCH_PIN, LOW);
  if (READ_BACK) {
    for (uint16_t n = ELEMENTS; n--;) codes[n] = code_of(shift(word_of(codes[n])));
  }
  SPI.endTransaction();
}

static void send_byte(uint8_t byte) { Serial.write(byte); }

static uint16_t codes[ELEMENTS];
static uint8_t frame[BEAMLOOP_FRAME_SIZE(ELEMENTS, 1 << BITS)];
static const beamloop_board board = {ELEMENTS, 1 << BITS, codes, frame, latch, send_byte};
static beamloop_link host;

void setup() {
  // First, or SPI.begin would raise an Uno's pin 10 and latch whatever the chain woke up with.
  pinMode(LATCH_PIN, OUTPUT);
  SPI.begin();
  Serial.begin(BAUD);
  beamloop_start(&host, &board);
}

void loop() {
  if (Serial.available()) beamloop_receive(&host, Serial.read(), millis());
  beamloop_tick(&host, millis());
}
