/*
 * ClamAV's .cvd, .cld and .cud files: a 512-byte header, then a tar of feeds.
 *
 * The tar's .info member lists the SHA-256 of every other member and is signed with RSA-PSS. The
 * header's own signature rests on MD5, and a .cld lacks it, so it is not relied on. Members
 * that are not listed, such as the patches that freshclam leaves in a .cld, are never loaded.
 */
#pragma once

#include "engine/compile/builder.h"
#include "engine/loaders/clamav/signing.h"

enum { CVD_HEADER_SIZE = 512 };

typedef struct {
    uint64_t version;
    uint64_t time;
} cvd_header;

bool parse_cvd_header(slice text, cvd_header *header);

/* Any flaw fails the build. `key` is NULL for a .cud, which is not signed. */
void load_clamav_container(builder *b, int fd, const cvd_key *key);
