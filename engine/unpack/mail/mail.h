/* Mail and mbox files, and content that is encoded within text. All through GMime. */
#pragma once

#include "engine/unpack/unpacker.h"

/* GMime has global state. This sets it up once, from any thread. */
void mail_start(void);

/* One message, or an mbox. */
void unpack_mail(unpacker *u, blob bytes, const ancestor *parent);

typedef enum {
    MESSAGE_READ,
    MESSAGE_UNFINISHED, /* The boundary that closes its parts never came. */
    MESSAGE_REFUSED,    /* By a limit. */
} message_outcome;

message_outcome unpack_message(unpacker *u, blob bytes, const char *name, const ancestor *parent);

/* base64 data: URIs. */
void unpack_data_uris(unpacker *u, blob text, const ancestor *parent);

/* The base64 digits from `*at` on, which it moves past them. False at a limit. */
bool unpack_base64(unpacker *u, const blob *text, uint64_t *at, const char *name,
                   const ancestor *container);

/* The same text without its NULs, which leaves the ASCII of UTF-16. */
void unpack_utf16(unpacker *u, blob text, const ancestor *parent);

/* Blocks from "begin 644 name" to "end". */
void unpack_uuencoded(unpacker *u, blob text, const ancestor *container);

static inline bool is_base64_digit(uint32_t c)
{
    return c < 0x80 && (ascii_is_alnum((int)c) || c == '+' || c == '/');
}
