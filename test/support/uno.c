// An Arduino Uno under simavr, as a shared library for uno.py.

#include <stdlib.h>
#include <string.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { HERTZ = 16000000, PUMPS = 4, SENSORS = 6, BUFFER = 65536, SLICE = HERTZ / 10000 };

// Addresses in data space, from the ATmega328P's register summary.
enum { DDRB = 0x24, PORTB = 0x25, DDRD = 0x2A, PORTD = 0x2B, TCCR1A = 0x80, TCCR2A = 0xB0 };
enum { OCR1AL = 0x88, OCR1BL = 0x8A, OCR2A = 0xB3, OCR2B = 0xB4, COM_A = 0x80, COM_B = 0x20 };

static const struct {
  int control, connected, compare, direction, port, bit;
} PINS[PUMPS] = {
    {TCCR2A, COM_B, OCR2B, DDRD, PORTD, 3},   // D3
    {TCCR1A, COM_A, OCR1AL, DDRB, PORTB, 1},  // D9
    {TCCR1A, COM_B, OCR1BL, DDRB, PORTB, 2},  // D10
    {TCCR2A, COM_A, OCR2A, DDRB, PORTB, 3},   // D11
};

typedef struct {
  avr_t *avr;
  unsigned char *answer;
  int answered;
  int full;  // the UART's receive queue
} Uno;

static avr_irq_t *uart(Uno *uno, int line) {
  return avr_io_getirq(uno->avr, AVR_IOCTL_UART_GETIRQ('0'), line);
}

static void on_byte(avr_irq_t *irq, uint32_t byte, void *context) {
  Uno *uno = context;
  if (uno->answered < BUFFER) uno->answer[uno->answered++] = byte;
}

static void on_room(avr_irq_t *irq, uint32_t value, void *uno) { ((Uno *)uno)->full = 0; }

static void on_full(avr_irq_t *irq, uint32_t value, void *uno) { ((Uno *)uno)->full = value; }

// simavr does not toggle a PWM pin, so the duty comes from the timer's registers.
static double duty(const uint8_t *data, int pump) {
  const int bit = 1 << PINS[pump].bit;
  if (!(data[PINS[pump].direction] & bit)) return 0;
  if (data[PINS[pump].control] & PINS[pump].connected) return data[PINS[pump].compare] / 255.0;
  return (data[PINS[pump].port] & bit) != 0;
}

void uno_reset(Uno *uno) {
  avr_reset(uno->avr);
  uint32_t flags = 0;  // no echo on the console, and no sleeping while the sketch polls
  avr_ioctl(uno->avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  uno->full = 0;
}

Uno *uno_create(const char *path) {
  elf_firmware_t firmware = {0};
  if (elf_read_firmware(path, &firmware) != 0) return NULL;
  firmware.frequency = HERTZ;
  firmware.vcc = firmware.avcc = firmware.aref = 5000;
  Uno *uno = calloc(1, sizeof *uno);
  uno->avr = avr_make_mcu_by_name("atmega328p");
  avr_init(uno->avr);
  avr_load_firmware(uno->avr, &firmware);
  avr_irq_register_notify(uart(uno, UART_IRQ_OUTPUT), on_byte, uno);
  avr_irq_register_notify(uart(uno, UART_IRQ_OUT_XON), on_room, uno);
  avr_irq_register_notify(uart(uno, UART_IRQ_OUT_XOFF), on_full, uno);
  uno_reset(uno);
  return uno;
}

void uno_supply(Uno *uno, int millivolts) { uno->avr->vcc = uno->avr->avcc = uno->avr->aref = millivolts; }

// Traps the program in a jump to itself, at the end of the flash.
void uno_hang(Uno *uno) {
  const int address = uno->avr->flashend - 1;
  uno->avr->flash[address] = 0xFF;
  uno->avr->flash[address + 1] = 0xCF;
  uno->avr->pc = address;
}

// Runs for a number of 0.1 ms slices, and gives each pump's mean duty over them.
// Returns how many bytes the board sent; *taken is how many of the request it has received.
int uno_run(Uno *uno, int slices, const int *millivolts, const unsigned char *request, int length,
            int *taken, unsigned char *answer, double *duties) {
  avr_t *avr = uno->avr;
  uno->answer = answer;
  uno->answered = *taken = 0;
  memset(duties, 0, PUMPS * sizeof *duties);
  for (int sensor = 0; sensor < SENSORS; sensor++)
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, sensor), millivolts[sensor]);
  for (int slice = 0; slice < slices; slice++) {
    // A byte a slice is about the speed of the line.
    if (*taken < length && !uno->full) avr_raise_irq(uart(uno, UART_IRQ_INPUT), request[(*taken)++]);
    for (const avr_cycle_count_t end = avr->cycle + SLICE; avr->cycle < end;) {
      const int state = avr_run(avr);
      if (state == cpu_Done || state == cpu_Crashed) return -1;
    }
    for (int pump = 0; pump < PUMPS; pump++) duties[pump] += duty(avr->data, pump) / slices;
  }
  return uno->answered;
}
