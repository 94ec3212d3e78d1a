/* An external plant in C, written from docs/wire.md. It needs only libzmq.
 *
 *   cc -O2 -o cart plant.c -lzmq
 *   ./cart HOST:PORT NAME [KEY_FILE]
 *
 * For hardware, replace the four plant_ functions with calls to it. The exit status is 0 if the
 * run ended well, 2 if this plant was refused, and 3 if the run failed, vanished or fell silent.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

/* The plant: a cart of 1 kg, sampled every 10 ms. */

enum { SENSED = 1, INPUTS = 1 };
static double position, speed;

static void plant_reset(void) { position = 0.5, speed = 0.0; }

static void plant_sense(double *y) { y[0] = position; }

static void plant_act(const double *u) {
    position += 0.01 * speed + 0.00005 * u[0];
    speed += 0.01 * u[0];
}

/* Called at every exit. Hardware would hold its last action for good, so put it at rest here. */
static void plant_make_safe(void) { speed = 0.0; }

/* As much of msgpack as a plant needs. */

enum { MESSAGE_BYTES = 4096, LONGEST_TEXT = 255, JOIN_MS = 60000 };
enum type { OTHER, INT, DOUBLE, STR, BIN, ARRAY, MAP };

typedef struct { const uint8_t *at, *end; } Reader;
/* n is an integer's value, a double's bits, 1 for true, or a length. `rest` begins with the contents. */
typedef struct { enum type type; uint64_t n; Reader rest; } Value;
typedef struct { uint8_t data[MESSAGE_BYTES]; size_t size; } Writer;

static void quit(int status, const char *cause) {
    fprintf(stderr, "%s\n", cause);
    exit(status);
}

static const uint8_t *take(Reader *r, uint64_t bytes) {
    if (bytes > (uint64_t)(r->end - r->at)) quit(3, "a message was cut short");
    r->at += bytes;
    return r->at - bytes;
}

static uint64_t big_endian(Reader *r, int bytes) {
    uint64_t n = 0;
    while (bytes--) n = n << 8 | *take(r, 1);
    return n;
}

/* Read one value, and move past all that it contains. */
static Value next(Reader *r) {
    uint8_t tag = *take(r, 1);
    Value v = {OTHER, 0, *r};
    if (tag < 0x80) v.type = INT, v.n = tag;
    else if (tag < 0x90) v.type = MAP, v.n = tag & 0x0f;
    else if (tag < 0xa0) v.type = ARRAY, v.n = tag & 0x0f;
    else if (tag < 0xc0) v.type = STR, v.n = tag & 0x1f;
    else if (tag <= 0xc3) v.n = tag == 0xc3;
    else if (tag <= 0xc6) v.type = BIN, v.n = big_endian(r, 1 << (tag - 0xc4));
    else if (tag <= 0xc9) take(r, 1 + big_endian(r, 1 << (tag - 0xc7))); /* ext */
    else if (tag == 0xca) take(r, 4);                                    /* float */
    else if (tag == 0xcb) v.type = DOUBLE, v.n = big_endian(r, 8);
    else if (tag <= 0xd3) v.type = INT, v.n = big_endian(r, 1 << (tag & 3));
    else if (tag <= 0xd8) take(r, 1 + (1 << (tag - 0xd4)));              /* fixext */
    else if (tag <= 0xdb) v.type = STR, v.n = big_endian(r, 1 << (tag - 0xd9));
    else if (tag <= 0xdf) v.type = tag < 0xde ? ARRAY : MAP, v.n = big_endian(r, 2 << (tag & 1));
    v.rest = *r;
    if (v.type == STR || v.type == BIN) take(r, v.n);
    for (uint64_t i = v.type == MAP ? 2 * v.n : v.type == ARRAY ? v.n : 0; i; i--) next(r);
    return v;
}

static int is(Value v, const char *text) {
    return v.type == STR && v.n == strlen(text) && !memcmp(v.rest.at, text, v.n);
}

/* A map's value for a key, or one of type OTHER. */
static Value get(Value map, const char *key) {
    for (uint64_t i = 0; map.type == MAP && i < map.n; i++) {
        Value name = next(&map.rest), value = next(&map.rest);
        if (is(name, key)) return value;
    }
    return (Value){OTHER, 0, map.rest};
}

static int milliseconds(Value seconds) {
    double s = (double)seconds.n;
    if (seconds.type == DOUBLE) memcpy(&s, &seconds.n, 8);
    return s < 2e6 ? (int)(1000 * s) + 1 : 2000000000;
}

static void show(Value text) {
    if (text.type == STR) fprintf(stderr, "%.*s\n", (int)text.n, (const char *)text.rest.at);
}

static void put(Writer *w, uint8_t byte) { w->data[w->size++] = byte; }

static void put_int(Writer *w, uint64_t n) {
    put(w, 0xcf);
    for (int shift = 56; shift >= 0; shift -= 8) put(w, (uint8_t)(n >> shift));
}

static void put_str(Writer *w, const char *text) {
    put(w, 0xd9);
    put(w, (uint8_t)strlen(text));
    while (*text) put(w, (uint8_t)*text++);
}

/* The wire protocol. */

static void *dealer;

/* All of a message but its body. */
static void begin(Writer *w, const char *kind, uint64_t turn) {
    w->size = 0;
    put(w, 0x96);
    put_str(w, kind);
    put_str(w, "coordinator");
    put_int(w, 0);
    put_int(w, turn);
    put_int(w, 0);
}

static void send_hello(const char *name) {
    Writer w;
    begin(&w, "hello", 0);
    put(&w, 0x83);
    put_str(&w, "version"), put_int(&w, 1);
    put_str(&w, "role"), put_str(&w, "plant");
    put_str(&w, "plant"), put_str(&w, name);
    zmq_send(dealer, w.data, w.size, 0);
}

static void send_beat(void) {
    Writer w;
    begin(&w, "beat", 0);
    put(&w, 0xc0);
    zmq_send(dealer, w.data, w.size, 0);
}

static void send_sense(uint64_t turn) {
    Writer w;
    double y[SENSED];
    plant_sense(y);
    begin(&w, "sense", turn);
    put(&w, 0xc4), put(&w, sizeof y);
    for (int i = 0; i < SENSED; i++) {
        uint64_t bits;
        memcpy(&bits, &y[i], 8);
        for (int shift = 0; shift < 64; shift += 8) put(&w, (uint8_t)(bits >> shift));
    }
    zmq_send(dealer, w.data, w.size, 0);
}

static void apply(Value samples) {
    double u[INPUTS];
    if (samples.type != BIN || samples.n != sizeof u) quit(2, "the scenario has other inputs");
    for (int i = 0; i < INPUTS; i++) {
        uint64_t bits = 0;
        for (int shift = 0; shift < 64; shift += 8) bits |= (uint64_t)*take(&samples.rest, 1) << shift;
        memcpy(&u[i], &bits, 8);
    }
    plant_act(u);
}

static void use_keys(const char *path) {
    char line[256], name[16], key[41] = {0};
    FILE *file = fopen(path, "r");
    if (!file) quit(2, "the key file cannot be read; give a node.key from `wncs keys`");
    while (fgets(line, sizeof line, file)) {
        if (sscanf(line, "%15s = %*c%40c", name, key) != 2) continue;
        if (!strcmp(name, "public")) zmq_setsockopt(dealer, ZMQ_CURVE_PUBLICKEY, key, 41);
        if (!strcmp(name, "secret")) zmq_setsockopt(dealer, ZMQ_CURVE_SECRETKEY, key, 41);
        if (!strcmp(name, "coordinator")) zmq_setsockopt(dealer, ZMQ_CURVE_SERVERKEY, key, 41);
    }
    fclose(file);
}

int main(int argc, char **argv) {
    if (argc < 3 || argc > 4 || strlen(argv[2]) > LONGEST_TEXT)
        quit(2, "usage: cart HOST:PORT NAME [KEY_FILE]");
    char address[300];
    int silence_ms = JOIN_MS;
    atexit(plant_make_safe);
    snprintf(address, sizeof address, "tcp://%s", argv[1]);
    dealer = zmq_socket(zmq_ctx_new(), ZMQ_DEALER);
    zmq_setsockopt(dealer, ZMQ_RCVTIMEO, &silence_ms, sizeof silence_ms);
    if (argc == 4) use_keys(argv[3]);
    if (zmq_connect(dealer, address)) quit(2, "that is no address; write HOST:PORT");
    send_hello(argv[2]);

    uint64_t samples_left = 0;
    int has_played = 0;
    for (;;) {
        uint8_t data[MESSAGE_BYTES];
        int size = zmq_recv(dealer, data, sizeof data, 0);
        if (size < 0)
            quit(3, has_played ? "the run has fallen silent; it is suspended, cut off or gone"
                               : "the run does not answer; check the address and the key");
        Reader whole = {data, data + (size < MESSAGE_BYTES ? size : MESSAGE_BYTES)};
        Reader fields = next(&whole).rest;
        Value field[6];
        for (int i = 0; i < 6; i++) field[i] = next(&fields);
        Value kind = field[0], body = field[5];
        uint64_t turn = field[3].n;

        if (is(kind, "beat")) {
            send_beat();
        } else if (is(kind, "welcome")) {
            silence_ms = milliseconds(get(body, "timeout_s"));
        } else if (is(kind, "round")) {
            /* From now on an action may stand, so the run gets no longer than any node would. */
            zmq_setsockopt(dealer, ZMQ_RCVTIMEO, &silence_ms, sizeof silence_ms);
            has_played = 1;
            if (get(body, "resets").n) plant_reset();
            samples_left = get(body, "symbols").n;
            send_sense(turn);
        } else if (is(kind, "act")) {
            apply(body);
            if (--samples_left) send_sense(turn);
        } else if (is(kind, "stop")) {
            apply(body);
        } else if (is(kind, "refused")) {
            show(get(body, "text"));
            return 2;
        } else if (is(kind, "dismissed")) {
            quit(3, "the run gave this plant up");
        } else if (is(kind, "end")) {
            show(get(body, "error"));
            return is(get(body, "status"), "completed") ? 0 : 3;
        }
    }
}
