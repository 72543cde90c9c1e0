# Builds the sketch for an Arduino Uno or Nano without the IDE. On Debian it needs the packages
# gcc-avr, avr-libc and arduino-core-avr. Example: make BUILD=/tmp/sketch ELEMENTS=16 BITS=8

ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
BUILD ?= build
ELEMENTS ?= 32
BITS ?= 6
READ_BACK ?= 0

CORE := $(ARDUINO)/cores/arduino
SPI := $(ARDUINO)/libraries/SPI/src
FLAGS := -mmcu=atmega328p -DF_CPU=16000000L -DARDUINO=10819 -DARDUINO_ARCH_AVR -Os \
	-ffunction-sections -fdata-sections -I$(CORE) -I$(SPI) \
	-I$(ARDUINO)/variants/standard
CXX_FLAGS := $(FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
OBJECTS := $(addprefix $(BUILD)/, beamloop.o hooks.o wiring.o wiring_digital.o \
	abi.o main.o HardwareSerial.o HardwareSerial0.o Print.o SPI.o)

VPATH := beamloop_spi $(CORE) $(SPI)

# The sketch itself is always compiled again, because its settings may have changed.
.PHONY: sketch
sketch: $(OBJECTS)
	avr-g++ $(CXX_FLAGS) -Wall -Wextra -Wl,--gc-sections -o $(BUILD)/beamloop_spi.elf \
		-DELEMENTS=$(ELEMENTS) -DBITS=$(BITS) -DREAD_BACK=$(READ_BACK) \
		-include Arduino.h -x c++ beamloop_spi/beamloop_spi.ino -x none $(OBJECTS)
	avr-objcopy -O ihex -R .eeprom $(BUILD)/beamloop_spi.elf $(BUILD)/beamloop_spi.hex
	avr-size $(BUILD)/beamloop_spi.elf

$(BUILD)/beamloop.o: beamloop_spi/beamloop.h

$(BUILD)/%.o: %.c | $(BUILD)
	avr-gcc $(FLAGS) -std=gnu99 -c $< -o $@

$(BUILD)/%.o: %.cpp | $(BUILD)
	avr-g++ $(CXX_FLAGS) -c $< -o $@

$(BUILD):
	mkdir -p $@
