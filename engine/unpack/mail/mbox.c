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

/* By the middle of "Content-Transfer-Encoding", for where the head does not reach. */
static bool names_encoding_later(const candidate *file)
{
    unpacker *u = file->into;
    blob bytes = cursor_blob(file->bytes);
    return bytes.size > FILE_HEAD_SIZE &&
           (blob_find(&bytes, 0, bytes.size, "ransfer-", u->room, u->report) < bytes.size ||
            blob_find(&bytes, 0, bytes.size, "RANSFER-", u->room, u->report) < bytes.size);
}

static probe_answer probe(const candidate *file)
{
    if (file->kind != KIND_MAIL) {
        bool is_all_headers =
            file->head.length == FILE_HEAD_SIZE && likeness_to_mail(file->head) == MAYBE_MAIL;
        return maybe_if(is_all_headers && names_encoding_later(file));
    }
    if (names_an_encoding(file->head) || names_encoding_later(file))
        return PROBE_DOCUMENT;
    /* A body that quotes plain headers, as a long thread does again and again, hides nothing. */
    return maybe_if(!is_mail_part(file));
}

static void unpack(const candidate *file, const ancestor *self)
{
    unpacker *u = file->into;
    const ancestor *parent = self->outer;
    blob bytes = cursor_blob(file->bytes);
    slice head = read_text(u, &bytes, 0, FILE_HEAD_SIZE);
    slice unpadded = skip_mail_padding(head);
    bytes = blob_from(bytes, head.length - unpadded.length);
    if (slice_take(&unpadded, "From ") && !slice_take(&unpadded, ":"))
        unpack_mbox(u, bytes, parent);
    else
        unpack_message(u, bytes, "(mail)", parent);
}

const format mail_format = {
    "mail", "MAIL", probe, unpack,
    "Messages and mbox files, with base64, quoted-printable, uuencode and attached messages"};
