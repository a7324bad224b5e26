/*
 * Mail programs agree on a sound mail, and on little else. So a mail is read twice: by GMime, which
 * knows its structure and names, and then line by line, for parts that GMime saw otherwise or not
 * at all. Other text gets only the second reading, which finds mail behind any prefix.
 */
#include "engine/unpack/mail/mail.h"

#include <stdio.h>

#include "engine/content/file_type.h"
#include "engine/content/mail_headers.h"
#include "engine/unpack/text/text.h"

bool skip_mail_start(cursor *in)
{
    slice head = cursor_peek_some(in, FILE_HEAD_SIZE);
    slice unpadded = skip_mail_padding(head);
    cursor_skip(in, head.length - unpadded.length);
    return slice_starts_with(unpadded, "From ") && !header_name_length(unpadded);
}

/* GMime would end a message at any line that starts with "From ". */
static cursor take_message(cursor *in)
{
    cursor_find(in, "\n");
    cursor message = cursor_from(*in, MIN(cursor_left(in), 1));
    for (*in = message; cursor_find(in, "\nFrom ");) {
        cursor_skip(in, 1);
        if (starts_with_envelope(cursor_peek_some(in, LONGEST_ENVELOPE)))
            break;
    }
    message.end = in->at;
    return message;
}

static void unpack_messages(mail_file *mail)
{
    cursor in = mail->file;
    if (!skip_mail_start(&in)) {
        unpack_message(mail, in, "(mail)");
        return;
    }
    for (size_t number = 1; cursor_left(&in); number++) {
        char name[32];
        snprintf(name, sizeof name, "message %zu", number);
        if (!unpack_message(mail, take_message(&in), name))
            return;
    }
}

/* What is encoded within a body is found there, once the body itself is decoded. */
static void unpack_between_bodies(const mail_file *mail)
{
    cursor gap = mail->file;
    for (size_t i = 0; i <= mail->bodies.count; i++) {
        const scanned_body *next = i < mail->bodies.count ? &mail->bodies.items[i] : NULL;
        gap.end = MAX(gap.at, next ? next->start : mail->file.end);
        unpack_data_uris(mail->into, gap, mail->self);
        unpack_pgp_armor(mail->into, gap, mail->self);
        /* Some programs see uuencode even in what should be base64. */
        if (next && next->encoding == BASE64)
            gap.end = MAX(gap.end, next->end);
        unpack_uuencoded(mail->into, gap, NULL, mail->self);
        gap.at = MAX(gap.end, next ? next->end : 0);
    }
}

/* Mail stores put control characters before a message, and a header may look like any magic. */
static bool could_hold_mail(const candidate *file)
{
    if (is_textual(file->kind) || likeness_to_mail(file->head) != NOT_MAIL)
        return true;
    slice start = {file->head.text, MIN(file->head.length, LONGEST_ENVELOPE)};
    return file->kind == KIND_DATA && !file->claimed_by &&
           (slice_holds_nocase(start, "from: ") || slice_holds_nocase(file->head, "content-t"));
}

static probe_answer probe(const candidate *file)
{
    if (file->parent && file->parent->is_verbatim)
        return PROBE_NO;
    if (file->kind == KIND_MAIL && !file->claimed_by)
        return PROBE_DOCUMENT;
    return maybe_if(could_hold_mail(file));
}

static void unpack(const candidate *file, const ancestor *self)
{
    mail_file mail = {file->into, file->bytes, self, file->claimed_by == &mail_format};
    if (mail.starts_as_mail)
        unpack_messages(&mail);
    if (mail.starts_as_mail || !is_textual(file->kind))
        unpack_between_bodies(&mail);
    unpack_loose_parts(&mail);
    VECTOR_FREE(&mail.bodies);
}

const format mail_format = {"mail", "MAIL", probe, unpack,
                            "Messages and mbox files, also behind a prefix or within other text"};
