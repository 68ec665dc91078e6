// Six analogue sensors or switches and four PWM pumps on an Arduino Uno R3, for tank_control.
// docs/protocol.md describes the frames.

#if !defined(__AVR_ATmega328P__)
#error "This sketch is for the Arduino Uno R3 (ATmega328P), not the Uno R4 or any other chip. Choose Arduino Uno under Tools > Board, or port it: see docs/protocol.md."
#else

#include <avr/wdt.h>
#include <util/crc16.h>

const uint8_t VERSION = 1;
const uint32_t BAUD = 115200;

const uint8_t SENSOR_PINS[] = {A0, A1, A2, A3, A4, A5};
// These four share one PWM frequency, 490 Hz; pins 5 and 6 run at twice that.
const uint8_t PUMP_PINS[] = {3, 9, 10, 11};
const uint8_t SENSORS = sizeof SENSOR_PINS;
const uint8_t PUMPS = sizeof PUMP_PINS;

// Should this program hang just before the time is up, the chip resets 125 ms later: still under 1 s.
const uint16_t WATCHDOG_MS = 800;
const uint8_t OVERSAMPLING = 16;
const uint16_t ADC_TOP = 1023;
const uint16_t FULL_SCALE = 65535;
const uint8_t DITHER_MS = 4;  // two PWM cycles
const uint8_t LONGEST_FRAME = 80;  // between the $ and the line feed
const uint8_t BANDGAP_INPUT = 14;  // the converter's channel for the chip's own reference of 1.1 V

uint16_t readings[SENSORS];
uint16_t bandgap;  // a share of the supply, as the readings are
uint16_t outputs[PUMPS];
bool armed = false;  // by HELLO, until the watchdog trips
uint32_t lastFedMs = 0;
uint8_t watched = 0;  // the inputs that are switches, one bit each
uint8_t opened = 0;   // those that have been open, until the host has seen it

// Pumps

void stopPumps() {
  for (uint8_t pump = 0; pump < PUMPS; pump++) {
    outputs[pump] = 0;
    analogWrite(PUMP_PINS[pump], 0);
  }
}

// The timers have 8 bits. Carrying the remainder forward gives the mean duty all 16.
void drivePumps() {
  static uint16_t remainders[PUMPS];
  static uint32_t lastMs = 0;
  if (millis() - lastMs < DITHER_MS) return;
  lastMs = millis();
  const uint16_t step = FULL_SCALE / 255;
  for (uint8_t pump = 0; pump < PUMPS; pump++) {
    const uint32_t wanted = uint32_t(outputs[pump]) + remainders[pump];
    analogWrite(PUMP_PINS[pump], wanted / step);
    remainders[pump] = wanted % step;
  }
}

// Sensors and switches

// A closed switch pulls its input up, so a broken wire reads as open.
void watchSwitches() {
  for (uint8_t input = 0; input < SENSORS; input++) {
    if (bitRead(watched, input) && readings[input] <= FULL_SCALE / 2) bitSet(opened, input);
  }
  if (opened) stopPumps();
}

// analogRead cannot choose this input.
uint16_t readBandgap() {
  ADMUX = bit(REFS0) | BANDGAP_INPUT;
  bitSet(ADCSRA, ADSC);
  while (bitRead(ADCSRA, ADSC)) {
  }
  return ADC;
}

// One conversion a call, so that frames and the watchdog never wait for a whole sweep.
// A sweep takes the sensors and then the bandgap. Returns true at its end.
bool convert() {
  static uint8_t input = 0;
  static uint8_t taken = 0;
  static uint32_t sum = 0;
  const bool isBandgap = input == SENSORS;
  const uint16_t value = isBandgap ? readBandgap() : analogRead(SENSOR_PINS[input]);
  // The first conversion still carries charge from the previous input. The bandgap is a weak source, and takes longer.
  const uint8_t discarded = isBandgap ? OVERSAMPLING : 1;
  if (taken++ >= discarded) sum += value;
  if (taken < discarded + OVERSAMPLING) return false;
  uint16_t &reading = isBandgap ? bandgap : readings[input];
  reading = sum * FULL_SCALE / (uint32_t(OVERSAMPLING) * ADC_TOP);
  sum = 0;
  taken = 0;
  input = isBandgap ? 0 : input + 1;
  return isBandgap;
}

// Frames

void writeChecksum(const char *text, uint8_t length, char *digits) {
  uint16_t crc = 0xFFFF;
  for (uint8_t i = 0; i < length; i++) crc = _crc_xmodem_update(crc, text[i]);
  for (int8_t i = 3; i >= 0; i--, crc >>= 4) digits[i] = "0123456789ABCDEF"[crc & 15];
}

void answer(uint16_t sequence, const char *word, const uint16_t *values, uint8_t count) {
  char text[LONGEST_FRAME];
  utoa(sequence, text, 10);
  strcat(text, " ");
  strcat(text, word);
  for (uint8_t i = 0; i < count; i++) {
    strcat(text, " ");
    utoa(values[i], text + strlen(text), 10);
  }
  char digits[5] = {};
  writeChecksum(text, strlen(text), digits);
  Serial.write('$');
  Serial.write(text);
  Serial.write('*');
  Serial.write(digits);
  Serial.write('\n');
}

// Each take... moves the cursor past what it finds.
bool takeNumber(const char *&cursor, uint16_t &number) {
  uint32_t value = 0;
  uint8_t digits = 0;
  for (; isdigit(*cursor) && digits < 5; cursor++, digits++) value = 10 * value + (*cursor - '0');
  number = value;
  return digits > 0 && value <= FULL_SCALE;
}

bool takeText(const char *&cursor, const char *text) {
  if (strncmp(cursor, text, strlen(text)) != 0) return false;
  cursor += strlen(text);
  return true;
}

bool takeNumbers(const char *&cursor, uint16_t *numbers, uint8_t count) {
  for (uint8_t i = 0; i < count; i++) {
    if (!takeText(cursor, " ") || !takeNumber(cursor, numbers[i])) return false;
  }
  return true;
}

void greet(uint16_t sequence) {
  stopPumps();
  armed = true;
  lastFedMs = millis();
  const uint16_t identity[] = {VERSION, SENSORS, PUMPS, WATCHDOG_MS};
  answer(sequence, "BOARD", identity, 4);
}

void watch(uint16_t sequence, uint16_t inputs) {
  inputs &= bit(SENSORS) - 1;
  watched = inputs;
  watchSwitches();
  answer(sequence, "WATCHING", &inputs, 1);
}

void takeDuties(const uint16_t *duties) {
  memcpy(outputs, duties, sizeof outputs);
  lastFedMs = millis();
  watchSwitches();
}

void set(uint16_t sequence, const uint16_t *duties) {
  if (!armed) return answer(sequence, "LOCKED", nullptr, 0);
  takeDuties(duties);
  answer(sequence, "DATA", readings, SENSORS);
}

void run(uint16_t sequence, uint16_t seen, const uint16_t *duties) {
  if (!armed) return answer(sequence, "LOCKED", nullptr, 0);
  opened &= ~seen;
  takeDuties(duties);
  uint16_t state[SENSORS + 2];
  memcpy(state, readings, sizeof readings);
  state[SENSORS] = bandgap;
  state[SENSORS + 1] = opened;
  answer(sequence, "STATE", state, SENSORS + 2);
}

void obey(char *frame, uint8_t length) {
  if (length < 5 || frame[length - 5] != '*') return;
  length -= 5;
  char digits[4];
  writeChecksum(frame, length, digits);
  if (memcmp(digits, frame + length + 1, 4) != 0) return;
  frame[length] = '\0';

  const char *cursor = frame;
  const char *end = frame + length;
  uint16_t sequence;
  if (!takeNumber(cursor, sequence)) return;
  uint16_t numbers[1 + PUMPS];
  if (takeText(cursor, " HELLO")) {
    if (cursor == end) greet(sequence);
  } else if (takeText(cursor, " WATCH")) {
    if (takeNumbers(cursor, numbers, 1) && cursor == end) watch(sequence, numbers[0]);
  } else if (takeText(cursor, " SET")) {
    if (takeNumbers(cursor, numbers, PUMPS) && cursor == end) set(sequence, numbers);
  } else if (takeText(cursor, " RUN")) {
    if (takeNumbers(cursor, numbers, 1 + PUMPS) && cursor == end) run(sequence, numbers[0], numbers + 1);
  }
}

void receive(char byte) {
  static char frame[LONGEST_FRAME];
  static uint8_t length = 0;
  static bool inside = false;
  if (byte == '$') {
    inside = true;
    length = 0;
  } else if (!inside) {
    return;
  } else if (byte == '\n' || byte == '\r') {
    inside = false;
    obey(frame, length);
  } else if (length < LONGEST_FRAME) {
    frame[length++] = byte;
  } else {
    inside = false;
  }
}

void setup() {
  MCUSR = 0;
  wdt_enable(WDTO_120MS);
  stopPumps();
  while (!convert()) {
  }
  Serial.begin(BAUD);
}

void loop() {
  wdt_reset();
  if (armed && millis() - lastFedMs >= WATCHDOG_MS) {
    armed = false;
    stopPumps();
  }
  // Only the bytes that are here already: a flood must not keep the watchdog from its turn.
  for (int waiting = Serial.available(); waiting > 0; waiting--) receive(Serial.read());
  convert();
  watchSwitches();
  drivePumps();
}

#endif
