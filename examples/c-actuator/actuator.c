/* An actuator in C, written from docs/wire.md. receiver.h has its logic, and this file connects
 * that to a run. It needs only libzmq.
 *
 *   cc -O2 -o actuator actuator.c -lzmq -lm
 *   wncs conform actuator -- ./actuator {address} {plant} {key}
 *   ./actuator HOST:PORT [PLANT [KEY_FILE]]
 *
 * The exit status is 0 if the run ended well, 2 if this actuator was refused or cannot serve the
 * run, and 3 if the run failed or vanished.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <zmq.h>

#include "receiver.h"

enum { MOST_PLANTS = 256, MESSAGE_BYTES = 1 << 22, LONGEST_TEXT = 255, SILENCE_MS = 60000 };

static void quit(int status, const char *cause) {
    fprintf(stderr, "%s\n", cause);
    exit(status);
}

/* As much of msgpack as an actuator needs. */

enum type { OTHER, INT, FLOAT, STR, BIN, ARRAY, MAP };

typedef struct { const uint8_t *at, *end; } Reader;
/* n is a whole number, 1 for true, or a length, and x any number. `rest` begins with the contents. */
typedef struct { enum type type; uint64_t n; double x; Reader rest; } Value;
typedef struct { uint8_t data[MESSAGE_BYTES]; size_t size; } Writer;

static const uint8_t *take(Reader *r, uint64_t bytes) {
    if (bytes > (uint64_t)(r->end - r->at)) quit(3, "a message was cut short");
    r->at += bytes;
    return r->at - bytes;
}

static uint64_t take_number(Reader *r, int bytes) {
    uint64_t n = 0;
    while (bytes--) n = n << 8 | *take(r, 1);
    return n;
}

static double as_double(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

static double take_sample(Reader *r) {
    uint64_t bits = 0;
    for (int shift = 0; shift < 64; shift += 8) bits |= (uint64_t)*take(r, 1) << shift;
    return as_double(bits);
}

/* Read one value, and move past all that it contains. No key that is used has a negative integer. */
static Value next(Reader *r) {
    uint8_t tag = *take(r, 1);
    Value v = {OTHER, 0, 0.0, *r};
    if (tag < 0x80) v.type = INT, v.n = tag;
    else if (tag < 0x90) v.type = MAP, v.n = tag & 0x0f;
    else if (tag < 0xa0) v.type = ARRAY, v.n = tag & 0x0f;
    else if (tag < 0xc0) v.type = STR, v.n = tag & 0x1f;
    else if (tag <= 0xc3) v.n = tag == 0xc3;
    else if (tag <= 0xc6) v.type = BIN, v.n = take_number(r, 1 << (tag - 0xc4));
    else if (tag <= 0xc9) take(r, 1 + take_number(r, 1 << (tag - 0xc7))); /* ext */
    else if (tag == 0xca) v.type = FLOAT, v.x = float_32(take(r, 4));
    else if (tag == 0xcb) v.type = FLOAT, v.x = as_double(take_number(r, 8));
    else if (tag <= 0xd3) v.type = INT, v.n = take_number(r, 1 << (tag & 3));
    else if (tag <= 0xd8) take(r, 1 + (1 << (tag - 0xd4))); /* fixext */
    else if (tag <= 0xdb) v.type = STR, v.n = take_number(r, 1 << (tag - 0xd9));
    else if (tag <= 0xdf) v.type = tag < 0xde ? ARRAY : MAP, v.n = take_number(r, 2 << (tag & 1));
    if (v.type == INT) v.x = (double)v.n;
    v.rest = *r;
    if (v.type == STR || v.type == BIN) take(r, v.n);
    for (uint64_t i = v.type == MAP ? 2 * v.n : v.type == ARRAY ? v.n : 0; i; i--) next(r);
    return v;
}

static int is(Value v, const char *text) {
    return v.type == STR && v.n == strlen(text) && !memcmp(v.rest.at, text, v.n);
}

/* A map's value for a key. It is of type OTHER if it is nil or missing. */
static Value get(Value map, const char *key) {
    for (uint64_t i = 0; map.type == MAP && i < map.n; i++) {
        Value name = next(&map.rest), value = next(&map.rest);
        if (is(name, key)) return value;
    }
    return (Value){OTHER, 0, 0.0, map.rest};
}

static void show(Value text) {
    if (text.type == STR) fprintf(stderr, "%.*s\n", (int)text.n, (const char *)text.rest.at);
}

static void put(Writer *w, uint8_t byte) {
    if (w->size == MESSAGE_BYTES) quit(2, "a message is too long; raise MESSAGE_BYTES");
    w->data[w->size++] = byte;
}

static void put_tagged(Writer *w, uint8_t tag, uint64_t n, int bytes) {
    put(w, tag);
    while (bytes--) put(w, (uint8_t)(n >> 8 * bytes));
}

static uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

static void put_int(Writer *w, uint64_t n) { put_tagged(w, 0xcf, n, 8); }
static void put_float(Writer *w, double x) { put_tagged(w, 0xcb, bits_of(x), 8); }
static void put_array(Writer *w, uint64_t length) { put_tagged(w, 0xdd, length, 4); }
static void put_map(Writer *w, uint64_t length) { put_tagged(w, 0xdf, length, 4); }
static void put_samples(Writer *w, uint64_t count) { put_tagged(w, 0xc6, 8 * count, 4); }

static void put_sample(Writer *w, double x) {
    for (int shift = 0; shift < 64; shift += 8) put(w, (uint8_t)(bits_of(x) >> shift));
}

static void put_str(Writer *w, const char *text) {
    put_tagged(w, 0xdb, strlen(text), 4);
    while (*text) put(w, (uint8_t)*text++);
}

/* The wire protocol. */

typedef struct { Receiver receiver; double amplitude; uint64_t pilots; } Plant;

static void *dealer;
static Writer out, events; /* the message that is being written, and the report's events so far */
static Plant plants[MOST_PLANTS];
static uint64_t n_plants, n_events, group, turn, symbols, last_tick;
static char run[LONGEST_TEXT + 1];

/* All of a message but its body. */
static void begin(const char *kind, const char *to, uint64_t tick) {
    out.size = 0;
    put_array(&out, 6);
    put_str(&out, kind), put_str(&out, to);
    put_int(&out, group), put_int(&out, turn), put_int(&out, tick);
}

static void finish(void) { zmq_send(dealer, out.data, out.size, 0); }

static void begin_bursts(const char *kind, uint64_t tick, uint64_t count) {
    begin(kind, "channel", tick);
    put_map(&out, 1), put_str(&out, "bursts"), put_array(&out, count);
}

static void put_burst(const Plant *plant, double sign, uint64_t count) {
    put_array(&out, 2), put_int(&out, plant->receiver.id), put_samples(&out, count);
    while (count--) put_sample(&out, sign * plant->amplitude);
}

static void send_hello(const char *name) {
    group = turn = 0;
    begin("hello", "coordinator", 0);
    put_map(&out, 2 + !!name + !!*run);
    put_str(&out, "version"), put_int(&out, 1);
    put_str(&out, "role"), put_str(&out, "actuator");
    if (name) put_str(&out, "plant"), put_str(&out, name);
    if (*run) put_str(&out, "run"), put_str(&out, run);
    finish();
}

static void on_welcome(Value body) {
    Value id = get(body, "run"), list = get(get(body, "settings"), "actuator");
    snprintf(run, sizeof run, "%.*s", (int)id.n, (const char *)id.rest.at);
    group = get(body, "group").n;
    if ((n_plants = list.n) > MOST_PLANTS) quit(2, "the group is too large; raise MOST_PLANTS");
    for (Plant *plant = plants; plant < plants + n_plants; plant++) {
        Value own = next(&list.rest), key = get(own, "key"), g = get(own, "g");
        Value policy = get(own, "self_control");
        if (get(own, "k").type != OTHER) quit(2, "this actuator cannot work out G, as fixed-k needs");
        plant->receiver = (Receiver){
            .id = (uint16_t)get(own, "id").n,
            .key = hmac_key(key.rest.at, key.n),
            .self_control = is(policy, "hold") ? HOLD : is(policy, "predict") ? PREDICT : ZERO,
            .resets = (int)get(body, "resets").n,
            .has_fixed_g = g.type != OTHER,
            .fixed_g = g.x,
        };
        plant->amplitude = sqrt(get(own, "power_w").x);
        plant->pilots = get(own, "pilots").n;
    }
    begin("ready", "coordinator", 0), put_map(&out, 0), finish();
}

static void begin_round(Value body) {
    events.size = n_events = 0;
    symbols = get(body, "symbols").n;
    for (uint64_t i = 0; i < n_plants; i++)
        receiver_begin(&plants[i].receiver, (uint32_t)get(body, "round").n);
}

static void send_pilots(uint64_t tick) {
    begin_bursts("pilot", tick, n_plants);
    for (Plant *plant = plants; plant < plants + n_plants; plant++)
        put_burst(plant, 1.0, plant->pilots ? plant->pilots : 1);
    finish();
}

/* Each bit is the sign of the sum of its samples. Returns their number. */
static uint64_t demodulate(Value samples, uint8_t *header, size_t bytes) {
    uint64_t repetition = samples.n / 8 / (8 * bytes);
    for (size_t bit = 0; bit < 8 * bytes; bit++) {
        double sum = 0.0;
        for (uint64_t i = 0; i < repetition; i++) sum += take_sample(&samples.rest);
        header[bit / 8] = (uint8_t)(header[bit / 8] << 1 | (sum > 0.0));
    }
    return repetition;
}

static void note_event(const Receiver *r, uint64_t attempt, Verdict verdict, int mode) {
    static const char *const reasons[] = {"", "crc", "tag", "malformed", "address", "stale"};
    n_events++;
    put_map(&events, verdict == ACCEPTED ? 6 : 4);
    put_str(&events, "plant"), put_int(&events, r->id);
    put_str(&events, "attempt"), put_int(&events, attempt);
    put_str(&events, "event");
    put_str(&events, verdict == ACCEPTED ? "header_accepted" : "header_rejected");
    if (verdict == ACCEPTED) {
        put_str(&events, "header_round"), put_int(&events, r->round);
        put_str(&events, "header_mode"), put_int(&events, (uint64_t)mode);
        put_str(&events, "g"), put_float(&events, r->g);
    } else {
        put_str(&events, "reason"), put_str(&events, reasons[verdict]);
    }
}

static void on_header(uint64_t tick, Value body) {
    struct { uint64_t repetition; int is_ack; } answers[MOST_PLANTS] = {{0, 0}};
    uint64_t n_answers = 0;
    for (Value bursts = get(body, "bursts"); bursts.n; bursts.n--) {
        Reader burst = next(&bursts.rest).rest;
        uint64_t id = next(&burst).n, i = 0;
        while (i < n_plants && plants[i].receiver.id != id) i++;
        if (i == n_plants) continue;
        Receiver *r = &plants[i].receiver;
        uint8_t header[LONGEST_HEADER] = {0};
        uint64_t repetition = demodulate(next(&burst), header, receiver_header_bytes(r));
        Verdict verdict = receiver_hear(r, header);
        if (r->mode > 1) quit(2, "this actuator cannot decode the coded modes");
        note_event(r, get(body, "attempt").n, verdict, header_mode(header));
        n_answers += !answers[i].repetition;
        answers[i].repetition = repetition ? repetition : 1;
        answers[i].is_ack |= verdict == ACCEPTED;
    }
    begin_bursts("ack", tick, n_answers);
    for (uint64_t i = 0; i < n_plants; i++)
        if (answers[i].repetition)
            put_burst(&plants[i], answers[i].is_ack ? 1.0 : -1.0, answers[i].repetition);
    finish();
}

static void on_start(uint64_t tick, Reader body) {
    last_tick = tick + symbols - 1;
    begin("start", "plant", tick);
    while (body.at < body.end) put(&out, *body.at++);
    finish();
}

static void send_report(uint64_t tick) {
    begin("report", "coordinator", tick);
    put_map(&out, 2), put_str(&out, "plants"), put_array(&out, n_plants);
    for (Plant *plant = plants; plant < plants + n_plants; plant++) {
        put_array(&out, 2);
        put_int(&out, (uint64_t)plant->receiver.mode), put_float(&out, plant->receiver.g);
    }
    put_str(&out, "events"), put_array(&out, n_events);
    for (size_t i = 0; i < events.size; i++) put(&out, events.data[i]);
    finish();
}

static void on_receive(uint64_t tick, Value samples) {
    enum { TIMESTAMP, SYMBOL, QUADRATURE, COMMAND, LATE_TIMESTAMP, FIELDS };
    begin("act", "plant", tick), put_samples(&out, 2 * n_plants);
    for (Plant *plant = plants; plant < plants + n_plants; plant++) {
        double slot[FIELDS];
        for (int i = 0; i < FIELDS; i++) slot[i] = take_sample(&samples.rest);
        int status = receiver_act(&plant->receiver, (double)tick, slot[TIMESTAMP], slot[SYMBOL],
                                  slot[LATE_TIMESTAMP]);
        put_sample(&out, plant->receiver.u), put_sample(&out, status); /* hardware gets u here */
    }
    finish();
    if (tick == last_tick) send_report(tick);
}

/* Returns 0 if this actuator must join again. */
static int on_message(Reader whole) {
    Reader fields = next(&whole).rest;
    Value kind = next(&fields);
    next(&fields), next(&fields); /* to and group */
    uint64_t its_turn = next(&fields).n, tick = next(&fields).n;
    Reader packed_body = fields;
    Value body = next(&fields);

    if (is(kind, "dismissed")) return 0;
    if (is(kind, "refused")) {
        show(get(body, "text"));
        exit(2);
    } else if (is(kind, "end")) {
        show(get(body, "error"));
        exit(get(body, "error").type == STR ? 3 : 0);
    } else if (is(kind, "beat")) {
        begin("beat", "coordinator", 0), put(&out, 0xc0), finish();
    } else if (is(kind, "welcome")) {
        turn = its_turn;
        on_welcome(body);
    } else if (is(kind, "round") || is(kind, "rest")) {
        turn = its_turn;
        begin_round(body);
        if (is(kind, "round")) send_pilots(tick);
    } else if (its_turn == turn) {
        if (is(kind, "header")) on_header(tick, body);
        if (is(kind, "start")) on_start(tick, packed_body);
        if (is(kind, "receive")) on_receive(tick, body);
    }
    return 1;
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
    if (argc < 2 || argc > 4) quit(2, "usage: actuator HOST:PORT [PLANT [KEY_FILE]]");
    char address[300];
    int silence_ms = SILENCE_MS, linger_ms = 0, is_ipv6 = argv[1][0] == '[';
    snprintf(address, sizeof address, "tcp://%s", argv[1]);
    void *context = zmq_ctx_new();
    zmq_msg_t message;
    zmq_msg_init(&message);
    for (;;) {
        dealer = zmq_socket(context, ZMQ_DEALER);
        zmq_setsockopt(dealer, ZMQ_RCVTIMEO, &silence_ms, sizeof silence_ms);
        zmq_setsockopt(dealer, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
        zmq_setsockopt(dealer, ZMQ_IPV6, &is_ipv6, sizeof is_ipv6);
        if (argc == 4) use_keys(argv[3]);
        if (zmq_connect(dealer, address)) quit(2, "that is no address; write HOST:PORT");
        send_hello(argc > 2 ? argv[2] : NULL);
        for (int is_member = 1; is_member;) {
            if (zmq_msg_recv(&message, dealer, 0) < 0)
                quit(3, "no word from the run for a minute; check its address and the key");
            const uint8_t *data = zmq_msg_data(&message);
            is_member = on_message((Reader){data, data + zmq_msg_size(&message)});
        }
        zmq_close(dealer);
    }
}
