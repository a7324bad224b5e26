/*
 * The RSA-PSS signature with which Cisco Talos signs a container's list of members.
 *
 * The official modulus has 2,047 bits, but ClamAV pads as if it had 2,048. A standard verifier
 * demands that the padded block starts with two zero bits, while ClamAV's has only one, so OpenSSL
 * refuses about a quarter of genuine signatures. We therefore check the padding ourselves, as in
 * section 9.1.2 of RFC 8017, and use OpenSSL for the arithmetic and the digests.
 */
#pragma once

#include "base/text.h"

enum { CVD_BLOCK_SIZE = 256, CVD_SALT_SIZE = 32 };

typedef struct {
    const char *modulus; /* In hex. */
    uint32_t exponent;
} cvd_key;

extern const cvd_key official_cvd_key;

/* Checks the last line of an .info file, and sets `signed_part` to what it covers. */
bool cvd_info_is_signed(slice info, const cvd_key *key, slice *signed_part);
