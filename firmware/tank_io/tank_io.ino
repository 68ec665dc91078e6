// Six analogue sensors and four PWM pumps on an Arduino Uno, for tank_control.
// docs/protocol.md describes the frames.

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
const uint8_t LONGEST_FRAME = 64;  // between the $ and the line feed

uint16_t readings[SENSORS];
uint16_t outputs[PUMPS];
bool armed = false;  // by HELLO, until the watchdog trips
uint32_t lastFedMs = 0;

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

// Sensors

// One conversion a call, so that frames and the watchdog never wait for a whole sweep.
// Returns true at the end of a sweep.
bool convert() {
  static uint8_t sensor = 0;
  static uint8_t taken = 0;
  static uint32_t sum = 0;
  const uint16_t value = analogRead(SENSOR_PINS[sensor]);
  // The first conversion still carries charge from the previous channel.
  if (taken++ > 0) sum += value;
  if (taken <= OVERSAMPLING) return false;
  readings[sensor] = sum * FULL_SCALE / (uint32_t(OVERSAMPLING) * ADC_TOP);
  sum = taken = 0;
  sensor = (sensor + 1) % SENSORS;
  return sensor == 0;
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

void greet(uint16_t sequence) {
  stopPumps();
  armed = true;
  lastFedMs = millis();
  const uint16_t identity[] = {VERSION, SENSORS, PUMPS, WATCHDOG_MS};
  answer(sequence, "BOARD", identity, 4);
}

void setPumps(uint16_t sequence, const uint16_t *wanted) {
  if (!armed) return answer(sequence, "LOCKED", nullptr, 0);
  memcpy(outputs, wanted, sizeof outputs);
  lastFedMs = millis();
  answer(sequence, "DATA", readings, SENSORS);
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
  if (takeText(cursor, " HELLO")) {
    if (cursor == end) greet(sequence);
  } else if (takeText(cursor, " SET")) {
    uint16_t wanted[PUMPS];
    for (uint8_t pump = 0; pump < PUMPS; pump++) {
      if (!takeText(cursor, " ") || !takeNumber(cursor, wanted[pump])) return;
    }
    if (cursor == end) setPumps(sequence, wanted);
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
  drivePumps();
}
