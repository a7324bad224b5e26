/*
 * Digests and ciphers, for documents whose password is one that their readers try unasked.
 * A failure of the library ends the scan, so callers need only look at what they decrypt.
 */
#pragma once

#include <openssl/types.h>

#include "engine/unpack/unpacker.h"

enum { AES_BLOCK = 16, LONGEST_HASH = 64, LONGEST_KEY = 32 };

static inline slice slice_at(const void *bytes, size_t size)
{
    return (slice){bytes, size};
}

typedef struct {
    findings *report;
    EVP_MD *method;
    EVP_MD_CTX *context;
    size_t size;
} hasher;

/* `name` is OpenSSL's, such as "SHA1". Close it even if this fails. */
bool hasher_open(hasher *h, const char *name, findings *report);
void hasher_close(hasher *h);

/* Hashes several slices as one. `out` may be one of them. */
#define HASH(h, out, ...) \
    hash_pieces(h, out, (const slice[]){__VA_ARGS__}, COUNT_OF(((const slice[]){__VA_ARGS__})))
void hash_pieces(hasher *h, uint8_t *out, const slice *pieces, size_t count);

/* OpenSSL has RC4 only in a plug-in, which the sandbox could not load. */
typedef struct {
    uint8_t state[256];
    uint8_t i;
    uint8_t j;
} rc4;

void rc4_start(rc4 *cipher, slice key);
void rc4_apply(rc4 *cipher, uint8_t *bytes, size_t size);

typedef struct {
    findings *report;
    EVP_CIPHER_CTX *context;
} aes;

typedef enum { AES_DECRYPT_ECB, AES_DECRYPT_CBC, AES_ENCRYPT_CBC } aes_mode;

static inline bool is_aes_key_size(size_t size)
{
    return size == 16 || size == 24 || size == 32;
}

/* Close it even if this fails. */
bool aes_open(aes *cipher, aes_mode mode, slice key, findings *report);
void aes_close(aes *cipher);

/* Starts a chain. It has AES_BLOCK bytes. */
void aes_set_vector(aes *cipher, const void *vector);

/* In place, for whole blocks. */
void aes_apply(aes *cipher, uint8_t *bytes, size_t size);

/* All of these in one, for a key or a short text. `vector` is NULL for ECB. */
void aes_once(aes_mode mode, slice key, const void *vector, uint8_t *bytes, size_t size,
              findings *report);
