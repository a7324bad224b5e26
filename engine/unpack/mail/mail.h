/* One mail or mbox, as the files of this folder share it. mail.c explains the whole. */
#pragma once

#include "engine/unpack/format.h"

/* GMime has global state. This sets it up once, from any thread. */
void mail_start(void);

typedef enum { VERBATIM, BASE64, QUOTED_PRINTABLE, UUENCODE } transfer_encoding;

typedef struct {
    uint64_t start;
    uint64_t end;
    transfer_encoding encoding;
} scanned_body;

typedef struct {
    unpacker *into;
    cursor file;
    const ancestor *self;
    bool starts_as_mail;
    VECTOR(scanned_body) bodies; /* Those that GMime found, in the order of the file. */
} mail_file;

enum { LONGEST_ENVELOPE = 2048 };

/* mail.c: skips a byte order mark and empty lines. Returns whether an envelope comes next. */
bool skip_mail_start(cursor *in);

/* message.c: scans the parts of one message, as GMime finds them. False at a limit. */
bool unpack_message(mail_file *mail, cursor message, const char *name);

/* second_reading.c: scans whatever else some program could take for a part. */
void unpack_loose_parts(const mail_file *mail);

/* encodings.c: scans a body in each way that it can be read. False at a limit. */
bool scan_body(unpacker *u, cursor body, transfer_encoding encoding, const char *name,
               const ancestor *container);

/* Of a Content-Transfer-Encoding. Mail programs overlook quotes, comments and misspellings. */
transfer_encoding encoding_named(slice value);

extern const format mail_format;

static inline bool is_mail_part(const candidate *file)
{
    return file->parent && strcmp(file->parent->name, mail_format.name) == 0;
}
