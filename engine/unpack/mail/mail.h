/* Mail and mbox files, through GMime. */
#pragma once

#include "engine/unpack/format.h"

/* GMime has global state. This sets it up once, from any thread. */
void mail_start(void);

typedef enum {
    MESSAGE_READ,
    MESSAGE_UNFINISHED, /* The boundary that closes its parts never came. */
    MESSAGE_REFUSED,    /* By a limit. */
} message_outcome;

message_outcome unpack_message(unpacker *u, blob bytes, const char *name, const ancestor *parent);

extern const format mail_format;

static inline bool is_mail_part(const candidate *file)
{
    return file->parent && strcmp(file->parent->name, mail_format.name) == 0;
}
