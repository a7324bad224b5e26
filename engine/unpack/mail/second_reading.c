/*
 * The second reading of a mail needs no structure. Any run of header lines with a "Content-" among
 * them starts a part, wherever it lies, and a line of dashes just before it is taken for a boundary
 * from then on. What GMime has already scanned is passed over, and in a sound mail that is all.
 *
 * Headers that follow no known boundary could as well be lines of the body that they interrupt. If
 * that is encoded, it stays open beside the newest part within it. No byte is in more than two.
 */
#include "base/map.h"
#include "engine/content/mail_headers.h"
#include "engine/unpack/mail/loose_part.h"
#include "engine/unpack/text/text.h"

enum { LONGEST_LINE = 1024, MOST_BOUNDARIES = 65536 };

typedef struct {
    const mail_file *of;
    loose_part outer;
    loose_part inner;
    bool has_passed_boundary; /* Or an envelope, since the outer part began. */
    map boundaries;
    uint64_t dashes; /* The key of the last line of dashes, while only headers have followed it. */
    mail_line dashes_line;
    bool must_stop;
} reading;

static void peek_text(const mail_file *mail, mail_line *line)
{
    cursor text = cursor_at(mail->file, line->start, line->end - line->start);
    line->text = cursor_peek_some(&text, LONGEST_LINE);
    line->name_length = header_name_length(line->text);
    line->could_be_header = line->name_length || slice_starts_with(line->text, " ") ||
                            slice_starts_with(line->text, "\t");
}

/* To some programs, a carriage return alone ends a line. */
static void take_line(const mail_file *mail, cursor *in, mail_line *line)
{
    enum { STEP = 256 };
    *line = (mail_line){line->end, in->at};
    for (size_t length = STEP; length == STEP;) {
        slice piece = cursor_peek_some(in, STEP);
        const char *newline = memchr(piece.text, '\n', piece.length);
        length = newline ? (size_t)(newline - piece.text) : piece.length;
        const char *carriage_return = memchr(piece.text, '\r', length);
        length = carriage_return ? (size_t)(carriage_return - piece.text) : length;
        cursor_skip(in, length);
    }
    line->end = in->at;
    if (take_byte(in) == '\r' && peek_byte(in) == '\n')
        cursor_skip(in, 1);
    line->after = in->at;
    peek_text(mail, line);
}

/* The same for "--x" and for the "--x--" that ends its parts. 0 if it does not start so. */
static uint64_t key_of_dashes(slice text)
{
    if (!slice_starts_with(text, "--"))
        return 0;
    text = slice_trim(text);
    while (text.length && text.text[text.length - 1] == '-')
        text.length--;
    return hash_bytes(text.text, text.length, 0);
}

static bool is_envelope(const mail_file *mail, mail_line *line)
{
    if (!slice_starts_with(line->text, "From "))
        return false;
    cursor text = cursor_from(mail->file, line->start);
    bool is_one = starts_with_envelope(cursor_peek_some(&text, LONGEST_ENVELOPE));
    peek_text(mail, line);
    return is_one;
}

static bool starts_part(const reading *r, const mail_line *line)
{
    const loose_part *newest = r->inner.is_open ? &r->inner : &r->outer;
    if (!line->name_length || !slice_starts_with_nocase(line->text, "content-") ||
        (newest->is_in_headers && !r->dashes))
        return false;
    /* It will be found there once that is decoded, and only then be whole. */
    const scanned_body *around = body_around(r->of, line->start);
    return !around || around->encoding != QUOTED_PRINTABLE;
}

static void open_part(reading *r, mail_line *first)
{
    const mail_line *start = r->dashes ? &r->dashes_line : first;
    if (r->has_passed_boundary || !loose_part_is_encoded(&r->outer))
        r->must_stop |= !loose_part_close(&r->outer, r->of, start->before);
    r->must_stop |= !loose_part_close(&r->inner, r->of, start->before);
    loose_part_could_end(&r->outer, start);
    r->outer.is_in_headers = false;
    *(r->outer.is_open ? &r->inner : &r->outer) =
        loose_part_open(r->dashes || r->of->starts_as_mail);
    if (r->dashes && r->boundaries.count < MOST_BOUNDARIES)
        r->must_stop |=
            !findings_check_memory(r->of->into->report, map_put(&r->boundaries, r->dashes, 0));
    r->dashes = 0;
    r->has_passed_boundary = false;
    peek_text(r->of, first); /* Scanning has moved the window. */
}

static void read_line(reading *r, mail_line *line)
{
    if (!line->could_be_header || slice_starts_with(line->text, "--")) {
        r->dashes = key_of_dashes(line->text);
        r->dashes_line = *line;
    }
    bool is_boundary =
        r->dashes && r->dashes_line.start == line->start && map_find(&r->boundaries, r->dashes);
    if (is_boundary || is_envelope(r->of, line)) {
        r->has_passed_boundary = true;
        loose_part_could_end(&r->outer, line);
        loose_part_could_end(&r->inner, line);
        return;
    }
    if (starts_part(r, line))
        open_part(r, line);
    loose_part_read(&r->outer, line);
    loose_part_read(&r->inner, line);
}

/* Moves to a little before the first line that starts with "Content-". False if there is none. */
static bool find_first_part(cursor *in)
{
    for (; cursor_find_nocase(in, "content-"); cursor_skip(in, 1)) {
        if (is_at_start_of_line(*in, 0)) {
            in->at -= MIN(in->at, LONGEST_LINE);
            return true;
        }
    }
    return false;
}

void unpack_loose_parts(const mail_file *mail)
{
    reading r = {mail};
    mail_line line = {0};
    cursor in = mail->file;
    if (mail->starts_as_mail) {
        r.outer = loose_part_open(true);
        if (skip_mail_start(&in))
            take_line(mail, &in, &line);
    } else if (!find_first_part(&in)) {
        return;
    }
    while (cursor_left(&in) && !r.must_stop) {
        take_line(mail, &in, &line);
        read_line(&r, &line);
        r.must_stop |= !findings_go_on(mail->into->report, line.after - line.start);
    }
    if (!r.must_stop && loose_part_close(&r.outer, mail, mail->file.end))
        loose_part_close(&r.inner, mail, mail->file.end);
    map_free(&r.boundaries);
}
