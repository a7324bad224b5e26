/* Splits a file into messages. GMime would end one at any line that starts with "From ". */
#include <stdio.h>

#include "engine/content/file_type.h"
#include "engine/content/mail_headers.h"
#include "engine/unpack/mail/mail.h"

enum { LONGEST_ENVELOPE = 2048 };

static uint64_t next_envelope(unpacker *u, const blob *bytes, uint64_t from)
{
    while ((from = blob_find(bytes, from, bytes->size, "\nFrom ", u->room, u->report)) <
           bytes->size) {
        if (starts_with_envelope(read_text(u, bytes, ++from, LONGEST_ENVELOPE)))
            break;
    }
    return from;
}

static uint64_t after_line(unpacker *u, const blob *bytes, uint64_t from)
{
    uint64_t end = blob_find(bytes, from, bytes->size, "\n", u->room, u->report);
    return MIN(end + 1, bytes->size);
}

static void unpack_mbox(unpacker *u, blob bytes, const ancestor *parent)
{
    bool is_first_cut_short = false;
    size_t number = 1;
    for (uint64_t at = 0; at < bytes.size && !u->report->stopped; number++) {
        uint64_t start = after_line(u, &bytes, at);
        at = next_envelope(u, &bytes, start);
        blob message = blob_from(bytes, start);
        message.size = at - start;
        char name[32];
        snprintf(name, sizeof name, "message %zu", number);
        message_outcome outcome = unpack_message(u, message, name, parent);
        if (outcome == MESSAGE_REFUSED)
            return;
        is_first_cut_short |= number == 1 && outcome == MESSAGE_UNFINISHED && at < bytes.size;
    }
    /* A mail server puts an envelope before a lone message, whose body may then feign another. */
    if (is_first_cut_short)
        unpack_message(u, blob_from(bytes, after_line(u, &bytes, 0)), "message 1", parent);
}

void unpack_mail(unpacker *u, blob bytes, const ancestor *parent)
{
    slice head = read_text(u, &bytes, 0, FILE_HEAD_SIZE);
    slice unpadded = skip_mail_padding(head);
    bytes = blob_from(bytes, head.length - unpadded.length);
    if (slice_take(&unpadded, "From ") && !slice_take(&unpadded, ":"))
        unpack_mbox(u, bytes, parent);
    else
        unpack_message(u, bytes, "(mail)", parent);
}
