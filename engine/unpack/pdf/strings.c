/*
 * A script is a string after the key /JS, or a string that is an object by itself, to which such a
 * key may refer. Each is a member. Other strings, such as links and commands, are scanned together
 * if hex, escapes or encryption keep them from being seen in the file.
 */
#include <stdio.h>

#include "engine/unpack/decode.h"
#include "engine/unpack/pdf/document.h"

enum { SHORTEST_TEXT = 8 };

#define UTF16_MARK BYTES("\xFE\xFF")

typedef struct {
    pdf_document *of;
    object_id id;
    pdf_cipher cipher;
} strings;

static void put_utf8(member *m, cursor utf16)
{
    buffer character = {0};
    while (cursor_left(&utf16) >= 2 && !m->is_cut_short) {
        character.count = 0;
        uint32_t unit = (uint32_t)take_number(&utf16, 2, true);
        if (!findings_check_memory(m->of->report, utf8_append(&character, unit)))
            break;
        for (size_t i = 0; i < character.count; i++)
            member_put(m, character.items[i]);
    }
    VECTOR_FREE(&character);
}

void scan_gathered_strings(pdf_document *d)
{
    scan_gathered(d->into, &d->strings, "(strings)", d->self);
}

static void gather(pdf_document *d, cursor text)
{
    findings *report = d->into->report;
    for (slice piece; (piece = cursor_peek_some(&text, BLOB_CHUNK)).length;) {
        if (!findings_check_memory(report, buffer_append(&d->strings, piece.text, piece.length)))
            return;
        cursor_skip(&text, piece.length);
        if (d->strings.count >= MOST_GATHERED)
            scan_gathered_strings(d);
    }
    findings_check_memory(report, buffer_append(&d->strings, "\n", 1));
}

static void use_text(const strings *s, cursor text, bool is_script)
{
    char name[48];
    snprintf(name, sizeof name, "script in object %u", s->id.number);
    if (!is_script)
        gather(s->of, text);
    else if (!scan_stored(s->of->into, text, name, s->of->self))
        s->of->must_stop = true;
}

/* Each step that a string does not need leaves its draft empty. */
static void read_string(const strings *s, cursor string, bool is_script)
{
    unpacker *u = s->of->into;
    member unescaped;
    member decrypted;
    member narrowed;
    draft_open(u, &unescaped);
    member_put_pdf_string(&unescaped, string);
    cursor text = member_read(&unescaped);

    draft_open(u, &decrypted);
    if (s->cipher != CIPHER_NONE) {
        member_decrypt_pdf(&decrypted, text, &s->of->security, s->cipher, s->id);
        text = member_read(&decrypted);
    }
    use_text(s, text, is_script);

    draft_open(u, &narrowed);
    if (take_if(&text, UTF16_MARK)) {
        put_utf8(&narrowed, text);
        use_text(s, member_read(&narrowed), is_script);
    }
    member_drop(&narrowed);
    member_drop(&decrypted);
    member_drop(&unescaped);
}

static bool is_hidden(const strings *s, cursor string)
{
    if (s->cipher != CIPHER_NONE || peek_byte(&string) == '<')
        return true;
    cursor text = cursor_from(string, 1);
    return take_if(&text, UTF16_MARK) || cursor_find(&text, "\\");
}

void scan_strings(pdf_document *d, cursor value, object_id of, pdf_cipher cipher)
{
    if (cipher != CIPHER_NONE && !can_decrypt(d, cipher)) {
        report_locked_pdf(d);
        return;
    }
    strings s = {d, of, cipher};
    bool is_script = pdf_is_string(value);
    for (cursor token; !d->must_stop && (token = pdf_take_token(&value), cursor_left(&token));) {
        bool is_text = cursor_left(&token) >= SHORTEST_TEXT && pdf_is_string(token);
        if (is_text && (is_script || is_hidden(&s, token)))
            read_string(&s, token, is_script);
        is_script = cursor_left(&token) <= strlen("/#4A#53") && pdf_is_name(token, "JS");
    }
}
