/* Checks minisign signatures, with OpenSSL. */
#pragma once

#include "base/text.h"

typedef struct {
    uint8_t id[8];
    uint8_t bytes[32];
} minisign_key;

/* From the trusted comment. 0 where it has none. */
typedef struct {
    uint64_t timestamp;
    uint64_t version;
} minisign_claims;

/* The text of a .pub file, or just its second line. */
bool minisign_parse_key(slice text, minisign_key *key, problem *why);

bool minisign_verify(const minisign_key *key, slice signature_file, slice content,
                     minisign_claims *claims, problem *why);
