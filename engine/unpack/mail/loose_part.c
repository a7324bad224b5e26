/*
 * A loose part is decoded in each encoding that its headers name or that its body seems to have,
 * and from each place where its body could start to each where it could end.
 */
#include "engine/unpack/mail/loose_part.h"

#include <stdio.h>

#include "engine/unpack/text/base64.h"

#define ENCODING_BIT(encoding) (1U << (encoding))

loose_part loose_part_open(bool is_in_mail)
{
    return (loose_part){true,          is_in_mail, true, .stray_line = NOWHERE, .start = NOWHERE,
                        .end = NOWHERE};
}

/* What follows `label` in the text, or else nothing. */
static slice after_label(slice text, const char *label)
{
    const char *found =
        (const char *)find_bytes_nocase((const uint8_t *)text.text, text.length, label);
    return slice_from(text, found ? (size_t)(found - text.text) + strlen(label) : text.length);
}

static void note_name(loose_part *p, slice value)
{
    slice name = after_label(value, "name=");
    char last = slice_take(&name, "\"") ? '"' : ';';
    slice_cut(name, last, &name, &value);
    if (name.length)
        snprintf(p->name, sizeof p->name, "%.*s", (int)name.length, name.text);
}

static void note_type(loose_part *p, slice value)
{
    p->holds_parts |=
        slice_holds_nocase(value, "multipart/") || slice_holds_nocase(value, "message/");
    p->is_fragment |= slice_holds_nocase(value, "message/partial");
    p->is_pkcs7 |= slice_holds_nocase(value, "pkcs7-mime");
    p->is_only_signed |=
        slice_holds_nocase(value, "signed-data") || slice_holds_nocase(value, "certs-only");
}

static header_field field_of(slice header)
{
    if (slice_starts_with_nocase(header, "content-transfer-enc"))
        return ENCODING_FIELD;
    if (slice_starts_with_nocase(header, "content-type"))
        return TYPE_FIELD;
    return slice_starts_with_nocase(header, "content-disposition") ? DISPOSITION_FIELD
                                                                   : OTHER_FIELD;
}

static void note_header(loose_part *p, const mail_line *line)
{
    if (line->name_length)
        p->last_field = field_of(line->text);
    slice value = slice_from(line->text, line->name_length);
    if (p->last_field == ENCODING_FIELD)
        p->encodings |= ENCODING_BIT(encoding_named(value));
    if (p->last_field == TYPE_FIELD || p->last_field == DISPOSITION_FIELD)
        note_name(p, value);
    if (p->last_field == TYPE_FIELD)
        note_type(p, value);
}

/* Such as one that is indented, or has been joined to the header before it. */
static void note_misplaced_encoding(loose_part *p, slice text)
{
    if (!slice_starts_with_nocase(slice_trim(text), "content"))
        return;
    slice value = after_label(text, "transfer-encoding");
    if (value.length)
        p->encodings |= ENCODING_BIT(encoding_named(value));
}

static void read_among_headers(loose_part *p, const mail_line *line)
{
    note_misplaced_encoding(p, line->text);
    if (line->start == line->end) {
        p->is_in_headers = false;
        p->start = line->after;
        p->awaits_text = true;
    } else if (line->could_be_header && slice_trim(line->text).length) {
        note_header(p, line);
        if (line->name_length && p->last_field == ENCODING_FIELD && !p->starts_as)
            p->stray_line = NOWHERE;
    } else if (p->stray_line == NOWHERE) {
        p->stray_line = line->start;
        p->awaits_text = true;
    }
}

static void read_first_text(loose_part *p, slice text)
{
    for (size_t i = 0; i < text.length && p->awaits_text; i++)
        p->awaits_text = !ascii_is_alnum(text.text[i]);
    text = slice_trim(text);
    if (is_base64_line(text))
        p->starts_as |= ENCODING_BIT(BASE64);
    else if (!p->awaits_text && !(p->encodings & ENCODING_BIT(BASE64)) &&
             text.text[text.length - 1] == '=')
        p->starts_as |= ENCODING_BIT(QUOTED_PRINTABLE);
}

void loose_part_read(loose_part *p, const mail_line *line)
{
    if (p->is_in_headers)
        read_among_headers(p, line);
    if (p->awaits_text)
        read_first_text(p, line->text);
    if (!p->is_open || p->end == NOWHERE || line->could_be_header)
        return;
    if (!(p->goes_on_as & ENCODING_BIT(BASE64)) && is_base64_line(line->text))
        p->goes_on_as |= ENCODING_BIT(BASE64);
    if (memchr(line->text.text, '=', line->text.length) && !slice_starts_with(line->text, "--"))
        p->goes_on_as |= ENCODING_BIT(QUOTED_PRINTABLE);
}

void loose_part_could_end(loose_part *p, const mail_line *line)
{
    bool has_body = p->start != NOWHERE || p->stray_line != NOWHERE;
    if (!p->is_open || !has_body)
        return;
    p->is_in_headers = false;
    p->end = MIN(p->end, line->before);
}

const scanned_body *body_around(const mail_file *mail, uint64_t offset)
{
    size_t low = 0;
    for (size_t high = mail->bodies.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (mail->bodies.items[middle].start <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low && offset < mail->bodies.items[low - 1].end ? &mail->bodies.items[low - 1] : NULL;
}

/* Uuencode is not among them, because it announces itself and is found in any text. */
static bool could_be_in(const loose_part *p, transfer_encoding encoding)
{
    bool is_named = p->encodings & ENCODING_BIT(encoding);
    if (encoding == VERBATIM)
        return p->is_in_mail && !p->holds_parts && (is_named || p->encodings == 0);
    bool seems_so = p->starts_as & ENCODING_BIT(encoding);
    return is_named || (seems_so && (p->is_in_mail || p->encodings));
}

bool loose_part_is_encoded(const loose_part *p)
{
    return could_be_in(p, BASE64) || could_be_in(p, QUOTED_PRINTABLE);
}

static bool scan_stretch(const loose_part *p, const mail_file *mail, range stretch,
                         transfer_encoding encoding)
{
    const scanned_body *known = body_around(mail, stretch.least);
    bool is_known = known && known->start == stretch.least && known->end >= stretch.most &&
                    known->encoding == encoding;
    if (is_known || stretch.least >= stretch.most)
        return true;
    char made_up[32];
    snprintf(made_up, sizeof made_up, "part at %lu", stretch.least);
    return scan_body(mail->into, cursor_at(mail->file, stretch.least, stretch.most - stretch.least),
                     encoding, *p->name ? p->name : made_up, mail->self);
}

static bool scan_from(const loose_part *p, const mail_file *mail, uint64_t start,
                      uint64_t farthest_end)
{
    for (transfer_encoding encoding = VERBATIM; encoding <= QUOTED_PRINTABLE; encoding++) {
        if (!could_be_in(p, encoding))
            continue;
        bool goes_on = p->goes_on_as & ENCODING_BIT(encoding);
        if (!scan_stretch(p, mail, (range){start, MIN(p->end, farthest_end)}, encoding) ||
            (goes_on && !scan_stretch(p, mail, (range){start, farthest_end}, encoding)))
            return false;
    }
    return true;
}

bool loose_part_close(loose_part *p, const mail_file *mail, uint64_t farthest_end)
{
    if (!p->is_open)
        return true;
    bool may_go_on = scan_from(p, mail, p->stray_line, farthest_end) &&
                     scan_from(p, mail, p->start, farthest_end);
    if (p->is_pkcs7 && !p->is_only_signed && (p->is_in_mail || p->starts_as))
        report_encrypted(mail->into, SIGSIFT_UNREAD_ENCRYPTED_OTHER);
    if (p->is_fragment && p->is_in_mail)
        report_damage(mail->into, "mail", "it is one piece of a message that was split");
    *p = (loose_part){0};
    return may_go_on;
}
