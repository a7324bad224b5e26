#include "engine/unpack/crypto.h"

#include <assert.h>
#include <openssl/evp.h>
#include <stdio.h>

static bool check(findings *report, bool has_worked)
{
    if (!has_worked)
        findings_stop(report, SIGSIFT_CAUSE_FAILURE, "OpenSSL failed to decrypt a document");
    return has_worked;
}

bool hasher_open(hasher *h, const char *name, findings *report)
{
    *h = (hasher){report, EVP_MD_fetch(NULL, name, NULL), EVP_MD_CTX_new()};
    if (!check(report, h->method && h->context))
        return false;
    h->size = (size_t)EVP_MD_get_size(h->method);
    assert(h->size <= LONGEST_HASH);
    return true;
}

void hasher_close(hasher *h)
{
    EVP_MD_CTX_free(h->context);
    EVP_MD_free(h->method);
}

void hash_pieces(hasher *h, uint8_t *out, const slice *pieces, size_t count)
{
    bool has_worked = EVP_DigestInit_ex2(h->context, h->method, NULL);
    for (size_t i = 0; has_worked && i < count; i++)
        has_worked = EVP_DigestUpdate(h->context, pieces[i].text, pieces[i].length);
    if (!check(h->report, has_worked && EVP_DigestFinal_ex(h->context, out, NULL)))
        memset(out, 0, h->size);
}

static void swap_bytes(uint8_t *a, uint8_t *b)
{
    uint8_t kept = *a;
    *a = *b;
    *b = kept;
}

void rc4_start(rc4 *cipher, slice key)
{
    assert(key.length > 0);
    for (size_t i = 0; i < sizeof cipher->state; i++)
        cipher->state[i] = (uint8_t)i;
    uint8_t j = 0;
    for (size_t i = 0; i < sizeof cipher->state; i++) {
        j = (uint8_t)(j + cipher->state[i] + (uint8_t)key.text[i % key.length]);
        swap_bytes(&cipher->state[i], &cipher->state[j]);
    }
    cipher->i = cipher->j = 0;
}

void rc4_apply(rc4 *cipher, uint8_t *bytes, size_t size)
{
    uint8_t *state = cipher->state;
    uint8_t i = cipher->i;
    uint8_t j = cipher->j;
    for (size_t at = 0; at < size; at++) {
        j = (uint8_t)(j + state[++i]);
        swap_bytes(&state[i], &state[j]);
        bytes[at] ^= state[(uint8_t)(state[i] + state[j])];
    }
    cipher->i = i;
    cipher->j = j;
}

bool aes_open(aes *cipher, aes_mode mode, slice key, findings *report)
{
    assert(is_aes_key_size(key.length));
    char name[32];
    snprintf(name, sizeof name, "AES-%zu-%s", 8 * key.length,
             mode == AES_DECRYPT_ECB ? "ECB" : "CBC");
    *cipher = (aes){report, EVP_CIPHER_CTX_new()};
    EVP_CIPHER *method = EVP_CIPHER_fetch(NULL, name, NULL);
    bool is_ready = method && cipher->context &&
                    EVP_CipherInit_ex2(cipher->context, method, (const uint8_t *)key.text, NULL,
                                       mode == AES_ENCRYPT_CBC, NULL);
    EVP_CIPHER_free(method);
    return check(report, is_ready && EVP_CIPHER_CTX_set_padding(cipher->context, 0));
}

void aes_close(aes *cipher)
{
    EVP_CIPHER_CTX_free(cipher->context);
}

void aes_set_vector(aes *cipher, const void *vector)
{
    const int same_direction = -1;
    check(cipher->report,
          EVP_CipherInit_ex2(cipher->context, NULL, NULL, vector, same_direction, NULL));
}

void aes_apply(aes *cipher, uint8_t *bytes, size_t size)
{
    assert(size % AES_BLOCK == 0 && size <= MEMBER_STEP);
    int written;
    check(cipher->report, EVP_CipherUpdate(cipher->context, bytes, &written, bytes, (int)size));
}

void aes_once(aes_mode mode, slice key, const void *vector, uint8_t *bytes, size_t size,
              findings *report)
{
    aes cipher;
    if (aes_open(&cipher, mode, key, report)) {
        if (vector)
            aes_set_vector(&cipher, vector);
        aes_apply(&cipher, bytes, size);
    }
    aes_close(&cipher);
}
