/* The RSA-PSS signature with which Cisco Talos signs a container's list of members. */
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/param_build.h>
#include <openssl/rsa.h>

#include "engine/formats/clamav_container.h"

enum { BLOCK_SIZE = 256, SALT_SIZE = 32, PUBLIC_EXPONENT = 100002049 };

static const char public_modulus[] =
    "57d749b7e7d61160421a14aeadb263bbaec4422cabda76e94db3fa98cd63bfe32a54c72b3026f2356dfa95"
    "43f9020219cbdcbdae9e642c4441c23a2523cf4fa6d444722ec227b89e04dad097c38eeef93b588baabecc"
    "6fc20199fea6ea47a66c736d4fec15b5a8d4411e1ae838e2a0a55b7398f4d48b346a7d747134c62bfdf95a"
    "4bce381fa151a2118b6788ccb3289512a6c8b3a84d640e0fca01d0f4611d7dd1a47452027ddecfc1572d08"
    "370e63c51d9bd4773153ce7ad95c4ffb2f4a1147e35304f827f34a4d5ef388bab077f7cae0b2fbbbfea099"
    "36b656b4c0c7c4e9907c6c6d392e01b047746d2b8694bede7a5e0861f8d95ef844a29b71e7f8b8f0c9";

/* The number is in base 64, least significant digit first. */
static BIGNUM *decode_number(slice text)
{
    static const char digits[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+/";
    BIGNUM *number = text.length <= 2 * (size_t)BLOCK_SIZE ? BN_new() : NULL;
    for (size_t i = text.length; number && i-- > 0;) {
        const char *digit = memchr(digits, text.text[i], 64);
        if (!digit || !BN_lshift(number, number, 6) ||
            !BN_add_word(number, (BN_ULONG)(digit - digits))) {
            BN_free(number);
            return NULL;
        }
    }
    return number;
}

static EVP_PKEY *public_key(void)
{
    EVP_PKEY *key = NULL;
    BIGNUM *n = NULL;
    OSSL_PARAM *parameters = NULL;
    OSSL_PARAM_BLD *list = OSSL_PARAM_BLD_new();
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "RSA", NULL);
    if (list && context && BN_hex2bn(&n, public_modulus) &&
        OSSL_PARAM_BLD_push_BN(list, OSSL_PKEY_PARAM_RSA_N, n) &&
        OSSL_PARAM_BLD_push_uint(list, OSSL_PKEY_PARAM_RSA_E, PUBLIC_EXPONENT) &&
        (parameters = OSSL_PARAM_BLD_to_param(list)) && EVP_PKEY_fromdata_init(context) > 0)
        EVP_PKEY_fromdata(context, &key, EVP_PKEY_PUBLIC_KEY, parameters);
    OSSL_PARAM_free(parameters);
    OSSL_PARAM_BLD_free(list);
    EVP_PKEY_CTX_free(context);
    BN_free(n);
    return key;
}

bool cvd_info_is_signed(slice info, slice *signed_part)
{
    static const char label[] = "\nDSIG:";
    const char *found = memmem(info.text, info.length, label, strlen(label));
    if (!found)
        return false;
    *signed_part = (slice){info.text, (size_t)(found - info.text) + 1};
    BIGNUM *number =
        decode_number(slice_trim(slice_from(info, signed_part->length + strlen(label) - 1)));
    EVP_PKEY *key = public_key();
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    EVP_PKEY_CTX *settings = NULL;
    uint8_t block[BLOCK_SIZE];
    bool valid = number && key && context && BN_bn2binpad(number, block, sizeof block) > 0 &&
                 EVP_DigestVerifyInit(context, &settings, EVP_sha256(), NULL, key) > 0 &&
                 EVP_PKEY_CTX_set_rsa_padding(settings, RSA_PKCS1_PSS_PADDING) > 0 &&
                 EVP_PKEY_CTX_set_rsa_pss_saltlen(settings, SALT_SIZE) > 0 &&
                 EVP_DigestVerify(context, block, sizeof block, (const uint8_t *)signed_part->text,
                                  signed_part->length) == 1;
    EVP_MD_CTX_free(context);
    EVP_PKEY_free(key);
    BN_free(number);
    return valid;
}
