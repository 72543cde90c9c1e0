/* The firmware's core as a program on this machine. Usage: native_board ELEMENTS STATES
 *
 * Each line of input is "NOW_MS xHEX", the bytes that arrive at that time, or "0 reboot". Each is
 * answered by one line: the bytes sent, in hex, with "[CODES]" wherever a beam was latched.
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "beamloop.h"

static beamloop_board board;

static void latch(uint16_t *codes) {
  for (int n = 0; n < board.elements; n++) printf("%c%d", n ? ',' : '[', codes[n]);
  printf("]");
}

static void send_byte(uint8_t byte) { printf("%02x", byte); }

/* Memory that ends at a forbidden page, so that an overrun crashes. */
static void *fenced(size_t size) {
  size_t page = (size_t)sysconf(_SC_PAGESIZE), room = (size / page + 1) * page;
  char *start = mmap(NULL, room + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (start == MAP_FAILED || mprotect(start + room, page, PROT_NONE)) exit(2);
  return start + room - size;
}

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  uint16_t elements = (uint16_t)atoi(argv[1]), states = (uint16_t)atoi(argv[2]);
  uint16_t *codes = fenced(elements * sizeof *codes);
  uint8_t *frame = fenced(BEAMLOOP_FRAME_SIZE(elements, states));
  board = (beamloop_board){elements, states, codes, frame, latch, send_byte};

  beamloop_link link;
  static char text[1 << 17];
  for (unsigned now_ms, byte; scanf("%u %131071s", &now_ms, text) == 2; fflush(stdout)) {
    if (text[0] == 'r') {
      beamloop_start(&link, &board);
    } else {
      beamloop_tick(&link, now_ms);
      for (char *hex = text + 1; *hex; hex += 2) {
        sscanf((char[]){hex[0], hex[1], 0}, "%x", &byte);
        beamloop_receive(&link, (uint8_t)byte, now_ms);
      }
    }
    printf("\n");
  }
  return 0;
}
