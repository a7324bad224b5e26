/*
 * ClamAV's .cvd and .cld files: a 512-byte header, then a tar of feeds.
 *
 * The tar's .info member lists the SHA-256 of every other member and is signed with RSA-PSS. The
 * header's own signature rests on MD5, and a .cld lacks it, so it is not relied on.
 */
#pragma once

#include "engine/rules/builder.h"

enum { CVD_HEADER_SIZE = 512 };

typedef struct {
    uint64_t version;
    uint64_t time;
} cvd_header;

bool parse_cvd_header(slice text, cvd_header *header);

/* Any flaw fails the build. */
void load_clamav_container(builder *b, int fd);

/* Checks the last line of an .info file, and sets `signed_part` to what it covers. */
bool cvd_info_is_signed(slice info, slice *signed_part);
