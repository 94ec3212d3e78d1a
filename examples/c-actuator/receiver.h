/* One plant's receiver, written from docs/wire.md: the header's checks, the mode and the action.
 *
 * This is the part for firmware. It needs no heap, no operating system and no library call but
 * memcpy. It serves every design but fixed-k, coded and adaptive, and has none of the features.
 */
#ifndef RECEIVER_H
#define RECEIVER_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* SHA-256 (FIPS 180-4), HMAC (RFC 2104) and CRC-16/X-25. */

enum { BLOCK_BYTES = 64, DIGEST_BYTES = 32 };
typedef struct { uint32_t state[8]; uint8_t block[BLOCK_BYTES]; uint64_t length; } Sha256;

static const Sha256 SHA256_START = {
    {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19},
    {0}, 0};
static const uint32_t SHA256_ROUNDS[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

static uint32_t big_endian_32(const uint8_t *b) {
    return (uint32_t)b[0] << 24 | (uint32_t)b[1] << 16 | (uint32_t)b[2] << 8 | b[3];
}

static uint32_t rotate(uint32_t x, int bits) { return x >> bits | x << (32 - bits); }

static void sha256_compress(Sha256 *s) {
    uint32_t w[64], v[8];
    for (int i = 0; i < 16; i++) w[i] = big_endian_32(s->block + 4 * i);
    for (int i = 16; i < 64; i++) {
        uint32_t a = w[i - 15], b = w[i - 2];
        w[i] = w[i - 16] + (rotate(a, 7) ^ rotate(a, 18) ^ a >> 3) + w[i - 7] +
               (rotate(b, 17) ^ rotate(b, 19) ^ b >> 10);
    }
    memcpy(v, s->state, sizeof v);
    for (int i = 0; i < 64; i++) {
        uint32_t a = v[0], e = v[4];
        uint32_t t1 = v[7] + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) +
                      ((e & v[5]) ^ (~e & v[6])) + SHA256_ROUNDS[i] + w[i];
        uint32_t t2 = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) +
                      ((a & v[1]) ^ (a & v[2]) ^ (v[1] & v[2]));
        for (int j = 7; j; j--) v[j] = v[j - 1];
        v[4] += t1;
        v[0] = t1 + t2;
    }
    for (int i = 0; i < 8; i++) s->state[i] += v[i];
}

static void sha256_put(Sha256 *s, uint8_t byte) {
    s->block[s->length++ % BLOCK_BYTES] = byte;
    if (s->length % BLOCK_BYTES == 0) sha256_compress(s);
}

/* The digest of what `s` has taken so far, followed by the data. */
static void sha256_finish(Sha256 s, const uint8_t *data, size_t size, uint8_t *digest) {
    for (size_t i = 0; i < size; i++) sha256_put(&s, data[i]);
    uint64_t bits = 8 * s.length;
    sha256_put(&s, 0x80);
    while (s.length % BLOCK_BYTES != BLOCK_BYTES - 8) sha256_put(&s, 0);
    for (int shift = 56; shift >= 0; shift -= 8) sha256_put(&s, (uint8_t)(bits >> shift));
    for (int i = 0; i < DIGEST_BYTES; i++) digest[i] = (uint8_t)(s.state[i / 4] >> (24 - i % 4 * 8));
}

typedef struct { Sha256 inner, outer; } HmacKey;

static HmacKey hmac_key(const uint8_t *key, size_t size) {
    uint8_t padded[BLOCK_BYTES] = {0};
    HmacKey keyed = {SHA256_START, SHA256_START};
    if (size > BLOCK_BYTES) sha256_finish(SHA256_START, key, size, padded);
    else memcpy(padded, key, size);
    for (int i = 0; i < BLOCK_BYTES; i++) {
        sha256_put(&keyed.inner, padded[i] ^ 0x36);
        sha256_put(&keyed.outer, padded[i] ^ 0x5c);
    }
    return keyed;
}

static void hmac(const HmacKey *key, const uint8_t *data, size_t size, uint8_t *digest) {
    uint8_t inner[DIGEST_BYTES];
    sha256_finish(key->inner, data, size, inner);
    sha256_finish(key->outer, inner, sizeof inner, digest);
}

static uint16_t crc16(const uint8_t *data, size_t size) {
    uint16_t crc = 0xffff;
    while (size--) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0x8408 : crc >> 1;
    }
    return crc ^ 0xffff;
}

/* The receiver. */

enum { FIXED_BYTES = 12, TAG_BYTES = 4, CRC_BYTES = 2, LONGEST_HEADER = 26, CONTROLLER_ID = 1 };
enum { APPLIED = 0, SELF_CONTROL = 1, LATE_DISCARDED = 8 };
typedef enum { ZERO, HOLD, PREDICT } SelfControl;
typedef enum { ACCEPTED, BAD_CRC, BAD_TAG, MALFORMED, BAD_ADDRESS, STALE } Verdict;

typedef struct {
    /* From the welcome. All the rest starts at 0. */
    uint16_t id;
    HmacKey key;
    SelfControl self_control;
    int resets, has_fixed_g;
    double fixed_g;

    uint32_t round;
    int is_waiting, mode;
    double g, factor, u, first_u;
} Receiver;

/* Call this on `round` and on `rest`. A round with the last one's number starts as that one did. */
static void receiver_begin(Receiver *r, uint32_t round) {
    if (round != r->round) r->first_u = r->resets ? 0.0 : r->u;
    r->round = round;
    r->u = r->first_u;
    r->is_waiting = 1;
    r->mode = 0;
    r->g = r->factor = 0.0;
}

static size_t receiver_header_bytes(const Receiver *r) {
    return FIXED_BYTES + 4 * (!r->has_fixed_g + (r->self_control == PREDICT)) + TAG_BYTES + CRC_BYTES;
}

static int header_mode(const uint8_t *header) { return header[0] & 0x0f; }

static double float_32(const uint8_t *bytes) {
    uint32_t bits = big_endian_32(bytes);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static Verdict receiver_check(const Receiver *r, const uint8_t *header) {
    size_t crc_at = receiver_header_bytes(r) - CRC_BYTES, tag_at = crc_at - TAG_BYTES;
    if (crc16(header, crc_at) != (header[crc_at] | (unsigned)header[crc_at + 1] << 8)) return BAD_CRC;

    uint8_t digest[DIGEST_BYTES], difference = 0; /* in a time that does not give the tag away */
    hmac(&r->key, header, tag_at, digest);
    for (int i = 0; i < TAG_BYTES; i++) difference |= digest[i] ^ header[tag_at + i];
    if (difference) return BAD_TAG;

    if (header[0] >> 4 != 1 || header_mode(header) > 5) return MALFORMED;
    for (size_t at = FIXED_BYTES; at < tag_at; at += 4)
        if ((big_endian_32(header + at) >> 23 & 0xff) == 0xff) return MALFORMED; /* not finite */
    if (header[1] != CONTROLLER_ID || (big_endian_32(header) & 0xffff) != r->id) return BAD_ADDRESS;
    return big_endian_32(header + 4) == r->round ? ACCEPTED : STALE;
}

/* Every header is checked, but only the round's first accepted one changes anything. */
static Verdict receiver_hear(Receiver *r, const uint8_t *header) {
    Verdict verdict = receiver_check(r, header);
    if (verdict != ACCEPTED || !r->is_waiting) return verdict;
    r->is_waiting = 0;
    r->mode = header_mode(header);
    if (r->mode == 0) return ACCEPTED;
    r->g = r->has_fixed_g ? r->fixed_g : float_32(header + FIXED_BYTES);
    if (r->self_control == PREDICT) {
        double factor = float_32(header + FIXED_BYTES + 4 * !r->has_fixed_g);
        r->factor = factor > 1.0 ? 1.0 : factor < -1.0 ? -1.0 : factor;
    }
    return ACCEPTED;
}

/* Set r->u for one slot, and return its status. */
static int receiver_act(Receiver *r, double tick, double timestamp, double symbol, double late) {
    int is_timely = timestamp == tick, is_applied = is_timely && r->mode == 1;
    r->u = is_applied ? r->g * symbol : (r->self_control == HOLD ? 1.0 : r->factor) * r->u;
    return (is_applied ? APPLIED : SELF_CONTROL) + LATE_DISCARDED * ((is_timely ? late : timestamp) != -1);
}

#endif
