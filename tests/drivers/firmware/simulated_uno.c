/* An ATmega328P in simavr, with a chain of shift registers on its SPI bus and pin 10 as the latch.
 *
 * Usage: simulated_uno SKETCH.elf UART_FD CHAIN_BYTES STUCK_BITS
 * At each latch pulse it prints "latch" and the SPI bytes since the last one. STUCK_BITS are held
 * high in all that the chain shifts out. SIGUSR1 presses the reset button. It ends with stdin.
 */
#include <avr_ioport.h>
#include <avr_spi.h>
#include <avr_uart.h>
#include <poll.h>
#include <signal.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { HZ = 16000000, MAX_BYTES = 4096 };

static avr_t *avr;
static int uart, chain_size, stuck_bits, shifted_size, uart_has_room = 1;
static uint8_t chain[MAX_BYTES], shifted[MAX_BYTES];
static volatile sig_atomic_t reset_pressed;

static void on_reset(int number) { reset_pressed = 1; }

static void on_uart_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  uint8_t byte = value;
  if (write(uart, &byte, 1) != 1) exit(1);
}

static void on_uart_room(avr_irq_t *irq, uint32_t value, void *room) { uart_has_room = !!room; }

static void on_spi_byte(avr_irq_t *irq, uint32_t value, void *miso) {
  avr_raise_irq(miso, chain[chain_size - 1] | stuck_bits);
  memmove(chain + 1, chain, chain_size - 1);
  chain[0] = shifted[shifted_size++ % MAX_BYTES] = value;
}

static void on_latch(avr_irq_t *irq, uint32_t high, void *unused) {
  if (!high) return;
  printf("latch ");
  for (int i = 0; i < shifted_size; i++) printf("%02x", shifted[i % MAX_BYTES]);
  printf("\n");
  fflush(stdout);
  shifted_size = 0;
}

static avr_irq_t *uart_irq(int which) {
  return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which);
}

static avr_irq_t *spi_irq(int which) { return avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), which); }

static void wire_up(void) {
  uint32_t flags = 0; /* neither log the UART nor sleep when it is polled */
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUTPUT), on_uart_byte, NULL);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XON), on_uart_room, avr);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XOFF), on_uart_room, NULL);
  avr_irq_register_notify(spi_irq(SPI_IRQ_OUTPUT), on_spi_byte, spi_irq(SPI_IRQ_INPUT));
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 2), on_latch, NULL);
}

static int readable(int descriptor, int wait_ms) {
  return poll(&(struct pollfd){descriptor, POLLIN, 0}, 1, wait_ms) > 0;
}

int main(int argc, char **argv) {
  elf_firmware_t sketch = {0};
  if (argc != 5 || elf_read_firmware(argv[1], &sketch)) return 2;
  uart = atoi(argv[2]);
  chain_size = atoi(argv[3]);
  stuck_bits = atoi(argv[4]);
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  sketch.frequency = HZ;
  avr_load_firmware(avr, &sketch);
  wire_up();
  signal(SIGUSR1, on_reset);

  /* A millisecond's wait for each simulated one, so the board's clock never runs fast. */
  while (!readable(STDIN_FILENO, 1)) {
    if (reset_pressed) {
      reset_pressed = 0;
      avr_reset(avr);
    }
    for (uint8_t byte; uart_has_room && readable(uart, 0) && read(uart, &byte, 1) == 1;)
      avr_raise_irq(uart_irq(UART_IRQ_INPUT), byte);
    for (avr_cycle_count_t end = avr->cycle + HZ / 1000; avr->cycle < end;)
      if (avr_run(avr) == cpu_Crashed) return 1;
  }
  return 0;
}
