#include "engine/loaders/clamav/signing.h"

#include <openssl/bn.h>
#include <openssl/evp.h>

/* The padded block is: masked (zeros, the byte 1, the salt), a digest, and the byte 0xBC. */
enum {
    SHA256_SIZE = 32,
    MASKED_SIZE = CVD_BLOCK_SIZE - SHA256_SIZE - 1,
    SALT_OFFSET = MASKED_SIZE - CVD_SALT_SIZE,
    TRAILER = 0xBC,
};

const cvd_key official_cvd_key = {
    "57d749b7e7d61160421a14aeadb263bbaec4422cabda76e94db3fa98cd63bfe32a54c72b3026f2356dfa95"
    "43f9020219cbdcbdae9e642c4441c23a2523cf4fa6d444722ec227b89e04dad097c38eeef93b588baabecc"
    "6fc20199fea6ea47a66c736d4fec15b5a8d4411e1ae838e2a0a55b7398f4d48b346a7d747134c62bfdf95a"
    "4bce381fa151a2118b6788ccb3289512a6c8b3a84d640e0fca01d0f4611d7dd1a47452027ddecfc1572d08"
    "370e63c51d9bd4773153ce7ad95c4ffb2f4a1147e35304f827f34a4d5ef388bab077f7cae0b2fbbbfea099"
    "36b656b4c0c7c4e9907c6c6d392e01b047746d2b8694bede7a5e0861f8d95ef844a29b71e7f8b8f0c9",
    100002049};

/* The number is in base 64, least significant digit first. */
static BIGNUM *decode_number(slice text)
{
    static const char digits[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+/";
    if (text.length > 2 * (size_t)CVD_BLOCK_SIZE)
        return NULL;
    BIGNUM *number = BN_new();
    if (!number)
        return NULL;
    for (size_t i = text.length; i-- > 0;) {
        const char *digit = memchr(digits, text.text[i], 64);
        if (!digit || !BN_lshift(number, number, 6) ||
            !BN_add_word(number, (BN_ULONG)(digit - digits))) {
            BN_free(number);
            return NULL;
        }
    }
    return number;
}

/* Raises the signature to the public exponent. */
static bool recover_block(slice encoded, const cvd_key *key, uint8_t block[CVD_BLOCK_SIZE])
{
    BIGNUM *signature = decode_number(encoded);
    BIGNUM *modulus = NULL;
    BIGNUM *exponent = BN_new();
    BIGNUM *result = BN_new();
    BN_CTX *context = BN_CTX_new();
    bool has_numbers = signature && exponent && result && context &&
                       BN_hex2bn(&modulus, key->modulus) && BN_set_word(exponent, key->exponent);
    bool recovered = has_numbers && BN_cmp(signature, modulus) < 0 &&
                     BN_mod_exp(result, signature, exponent, modulus, context) &&
                     BN_bn2binpad(result, block, CVD_BLOCK_SIZE) == CVD_BLOCK_SIZE;
    BN_CTX_free(context);
    BN_free(result);
    BN_free(exponent);
    BN_free(modulus);
    BN_free(signature);
    return recovered;
}

static bool sha256(const void *bytes, size_t size, uint8_t digest[SHA256_SIZE])
{
    return EVP_Digest(bytes, size, digest, NULL, EVP_sha256(), NULL);
}

/* MGF1: the mask is the digests of the seed followed by a 32-bit counter. */
static bool unmask(uint8_t masked[MASKED_SIZE], const uint8_t seed[SHA256_SIZE])
{
    uint8_t counted[SHA256_SIZE + 4] = {0};
    uint8_t mask[SHA256_SIZE];
    memcpy(counted, seed, SHA256_SIZE);
    for (size_t at = 0; at < MASKED_SIZE; at++) {
        counted[sizeof counted - 1] = (uint8_t)(at / SHA256_SIZE);
        if (at % SHA256_SIZE == 0 && !sha256(counted, sizeof counted, mask))
            return false;
        masked[at] ^= mask[at % SHA256_SIZE];
    }
    masked[0] &= 0x7F;
    return true;
}

/* Whether the padded block is a PSS encoding of the message. The block is unmasked in place. */
static bool block_signs(uint8_t block[CVD_BLOCK_SIZE], slice message)
{
    static const uint8_t padding[SALT_OFFSET] = {[SALT_OFFSET - 1] = 1};
    const uint8_t *stated = block + MASKED_SIZE;
    if (block[CVD_BLOCK_SIZE - 1] != TRAILER)
        return false;
    if (!unmask(block, stated))
        return false;
    if (memcmp(block, padding, sizeof padding) != 0)
        return false;

    struct {
        uint8_t zeros[8];
        uint8_t digest[SHA256_SIZE];
        uint8_t salt[CVD_SALT_SIZE];
    } salted = {0};
    uint8_t computed[SHA256_SIZE];
    memcpy(salted.salt, block + SALT_OFFSET, CVD_SALT_SIZE);
    if (!sha256(message.text, message.length, salted.digest))
        return false;
    if (!sha256(&salted, sizeof salted, computed))
        return false;
    return memcmp(computed, stated, SHA256_SIZE) == 0;
}

bool cvd_info_is_signed(slice info, const cvd_key *key, slice *signed_part)
{
    static const char label[] = "\nDSIG:";
    const char *found = memmem(info.text, info.length, label, strlen(label));
    if (!found)
        return false;
    size_t line_end = (size_t)(found - info.text);
    *signed_part = (slice){info.text, line_end + 1};
    uint8_t block[CVD_BLOCK_SIZE];
    slice encoded = slice_trim(slice_from(info, line_end + strlen(label)));
    if (!recover_block(encoded, key, block))
        return false;
    return block_signs(block, *signed_part);
}
