/* What could be a part of a mail, as far as its lines have been read. */
#pragma once

#include "engine/unpack/mail/mail.h"

#define NOWHERE UINT64_MAX

typedef struct {
    uint64_t before; /* The end of the previous line, without its line break. */
    uint64_t start;
    uint64_t end;
    uint64_t after;
    slice text;           /* Only the start of a long line. */
    size_t name_length;   /* 0 unless it starts a header. */
    bool could_be_header; /* Or continue one. */
} mail_line;

typedef enum { OTHER_FIELD, ENCODING_FIELD, TYPE_FIELD, DISPOSITION_FIELD } header_field;

/* Zeroed, it is no part, and these functions do nothing. */
typedef struct {
    bool is_open;
    bool is_in_mail; /* It follows a line of dashes, or its file starts as mail. */
    bool is_in_headers;
    header_field last_field;
    unsigned encodings; /* A bit for each that the headers name. */
    bool holds_parts;
    bool is_fragment;
    bool is_pkcs7;
    bool is_only_signed;
    char name[256];

    uint64_t stray_line; /* The first among the headers that is none. To some it starts the body. */
    uint64_t start;      /* After the empty line. */
    bool awaits_text;    /* No letter or digit has followed one of those two. */
    unsigned starts_as;  /* A bit for each encoding that the first text seems to have. */
    uint64_t end;        /* The first place where it could end. */
    unsigned goes_on_as; /* A bit for each encoding that lines after that end seem to have. */
} loose_part;

loose_part loose_part_open(bool is_in_mail);
void loose_part_read(loose_part *p, const mail_line *line);

bool loose_part_is_encoded(const loose_part *p);

/* Notes that it could end before this line. */
void loose_part_could_end(loose_part *p, const mail_line *line);

/* Scans it in each reading that GMime's was not, and zeroes it. False at a limit. */
bool loose_part_close(loose_part *p, const mail_file *mail, uint64_t farthest_end);

/* The body that GMime found at or around this offset, or NULL. */
const scanned_body *body_around(const mail_file *mail, uint64_t offset);
