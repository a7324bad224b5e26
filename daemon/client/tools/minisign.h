/*
 * Checks minisign signatures, with OpenSSL. A .minisig file has four lines:
 *
 *     untrusted comment: anything
 *     base64 of: the tag "Ed" or "ED", the key's ID, and the signature of the content
 *     trusted comment: timestamp:1700000000 version:42
 *     base64 of: the signature of the first signature followed by the trusted comment
 *
 * With the tag "ED", what is signed is the content's BLAKE2b hash and not the content itself.
 */
#pragma once

#include "base/text.h"

typedef struct {
    uint8_t id[8];
    uint8_t bytes[32];
} minisign_key;

/* From the trusted comment. */
typedef struct {
    uint64_t timestamp; /* 0 if it has none. */
    char version[64];   /* Such as 42 or 1.10.2; empty if it has none. */
} minisign_claims;

/* The text of a .pub file, or just its second line. */
bool minisign_parse_key(slice text, minisign_key *key, problem *why);

bool minisign_verify(const minisign_key *key, slice signature_file, slice content,
                     minisign_claims *claims, problem *why);
