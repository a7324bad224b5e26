/*
 * A stream is decrypted and then goes through its filters, each into a draft that the next reads.
 * "/Filter [/ASCII85Decode /FlateDecode]" with a predictor makes three drafts, and the last is
 * scanned. A picture's own compression, such as JPEG, is left as it is.
 */
#include <stdio.h>

#include "engine/unpack/pdf/document.h"
#include "engine/unpack/pdf/filters.h"

enum { MOST_STEPS = 24, UNREAD_BYTES_TOLERATED = 8 };

typedef struct {
    pdf_document *of;
    const pdf_object *object;
    cursor bytes; /* As far as they have been decoded. */
    member drafts[MOST_STEPS];
    size_t steps;
    bool is_in_doubt;
} decoding;

static void report(const decoding *s, const char *detail)
{
    if (!s->object->is_within_stream)
        report_damage(s->of->into, "PDF", detail);
}

static cursor resolve(decoding *s, cursor value)
{
    return objects_resolve(&s->of->objects, value, &s->is_in_doubt);
}

static int64_t parameter(decoding *s, cursor parameters, const char *key, int64_t otherwise)
{
    return pdf_integer(resolve(s, pdf_get(parameters, key)), otherwise);
}

static member *begin_step(decoding *s)
{
    draft_open(s->of->into, &s->drafts[s->steps]);
    return &s->drafts[s->steps++];
}

/* Many writers leave the data unfinished, or end it with rubbish. That leaves nothing unread. */
static void end_step(decoding *s, decode_outcome outcome, uint64_t reached)
{
    if (outcome == DECODE_DAMAGED && reached + UNREAD_BYTES_TOLERATED < s->bytes.end)
        report(s, "a stream cannot be decoded");
    s->bytes = member_read(&s->drafts[s->steps - 1]);
}

static void undo_predictor(decoding *s, cursor parameters)
{
    predictor used = {
        parameter(s, parameters, "Predictor", 1), parameter(s, parameters, "Colors", 1),
        parameter(s, parameters, "BitsPerComponent", 8), parameter(s, parameters, "Columns", 1)};
    if (used.method <= 1)
        return;
    cursor in = s->bytes;
    decode_outcome outcome = member_undo_predictor(begin_step(s), &in, used);
    if (outcome == DECODE_DAMAGED)
        report(s, "a stream's predictor makes no sense");
    else
        end_step(s, outcome, in.at);
}

static decode_outcome inflate_stream(member *m, cursor *in)
{
    /* Some writers put a line break too many before the data. */
    cursor trimmed = *in;
    pdf_skip_space(&trimmed);
    if (!starts_as_zlib(*in) && starts_as_zlib(trimmed))
        *in = trimmed;
    return member_inflate(m, in, ZLIB_DEFLATE);
}

typedef enum { FLATE, LZW, HEX, ASCII85, RUNS, CRYPT, PICTURE, UNKNOWN } filter_kind;

static filter_kind filter_named(cursor value)
{
    static const char *const names[] = {
        [FLATE] = "FlateDecode Fl",
        [LZW] = "LZWDecode LZW",
        [HEX] = "ASCIIHexDecode AHx",
        [ASCII85] = "ASCII85Decode A85",
        [RUNS] = "RunLengthDecode RL",
        [CRYPT] = "Crypt",
        [PICTURE] = "DCTDecode DCT JPXDecode JBIG2Decode CCITTFaxDecode CCF",
    };
    pdf_name name = pdf_name_of(value);
    filter_kind kind = 0;
    while (kind < UNKNOWN && !list_has_word(names[kind], slice_of(name.text)))
        kind++;
    return kind;
}

static void apply_filter(decoding *s, filter_kind kind, cursor parameters)
{
    cursor in = s->bytes;
    /* Data that has an end of its own may hold a false "endstream". */
    bool may_go_on = s->steps == 0 && !s->object->has_sure_end && kind == FLATE;
    if (may_go_on)
        in.end = s->of->objects.file.end;
    member *out = begin_step(s);
    decode_outcome outcome;
    if (kind == FLATE)
        outcome = inflate_stream(out, &in);
    else if (kind == LZW)
        outcome = member_decode_lzw(out, &in, parameter(s, parameters, "EarlyChange", 1) != 0);
    else if (kind == HEX)
        outcome = member_decode_hex(out, &in);
    else if (kind == ASCII85)
        outcome = member_decode_ascii85(out, &in);
    else
        outcome = member_decode_runs(out, &in);
    if (may_go_on)
        s->of->must_stop |= !pay_for_reading(s->of->into, &s->of->budget, in.at - s->bytes.at);
    end_step(s, outcome, in.at);
    if (kind == FLATE || kind == LZW)
        undo_predictor(s, parameters);
}

static void apply_filters(decoding *s, cursor filters, cursor all_parameters)
{
    for (;;) {
        cursor name = resolve(s, pdf_take_value(&filters));
        cursor parameters = pdf_take_value(&all_parameters);
        filter_kind kind = filter_named(name);
        if (peek_byte(&name) != '/' || kind == PICTURE)
            return;
        if (kind == UNKNOWN || s->steps + 2 > MOST_STEPS) {
            report(s, kind == UNKNOWN ? "a stream has an unknown filter"
                                      : "a stream has too many filters");
            return;
        }
        if (kind != CRYPT)
            apply_filter(s, kind, resolve(s, parameters));
    }
}

static pdf_cipher cipher_of(decoding *s, cursor filters, cursor all_parameters)
{
    const pdf_security *security = &s->of->security;
    cursor type = resolve(s, s->object->entries.type);
    bool has_own_cipher = filter_named(resolve(s, pdf_take_value(&filters))) == CRYPT;
    if (has_own_cipher && security->crypt_filters.window) {
        cursor parameters = resolve(s, pdf_take_value(&all_parameters));
        return security_cipher_named(security, &s->of->objects, pdf_get(parameters, "Name"));
    }
    if (pdf_is_name(type, "XRef") ||
        (pdf_is_name(type, "Metadata") && security->has_plain_metadata))
        return CIPHER_NONE;
    return pdf_is_name(type, "EmbeddedFile") ? security->of_attachments : security->of_streams;
}

/* False if it stays encrypted. */
static bool decode(decoding *s)
{
    const stream_entries *entries = &s->object->entries;
    cursor filters = pdf_items(resolve(s, entries->filters));
    /* Only the filters that are undone here need their parameters. */
    cursor first = filters;
    bool needs_parameters = filter_named(resolve(s, pdf_take_value(&first))) != PICTURE;
    cursor parameters =
        pdf_items(needs_parameters ? resolve(s, entries->parameters) : entries->parameters);
    pdf_cipher cipher = cipher_of(s, filters, parameters);
    if (cipher != CIPHER_NONE) {
        if (!can_decrypt(s->of, cipher))
            return false;
        member_decrypt_pdf(begin_step(s), s->bytes, &s->of->security, cipher, s->object->id);
        end_step(s, DECODED, 0);
    }
    apply_filters(s, filters, parameters);
    if (s->is_in_doubt || entries->has_rival_filters)
        report(s, "it is not clear how a stream is encoded");
    return true;
}

/* An object stream starts with pairs of a number and an offset, and then has the values. */
static void read_compressed_objects(decoding *s)
{
    pdf_document *d = s->of;
    cursor values = s->bytes;
    int64_t first = pdf_integer(objects_resolve(&d->objects, s->object->entries.first, NULL), 0);
    cursor pairs = take_cursor(&values, (uint64_t)first);
    uint64_t budget = overlap_budget(cursor_left(&values));
    while (!d->must_stop) {
        int64_t number = pdf_integer(pdf_take_token(&pairs), -1);
        int64_t offset = pdf_integer(pdf_take_token(&pairs), -1);
        if (number < 0 || offset < 0)
            break;
        cursor in = cursor_from(values, (uint64_t)offset);
        uint64_t start = in.at;
        cursor value = pdf_take_value(&in);
        if (!pay_for_reading(d->into, &budget, in.at - start + 1))
            break;
        objects_add(&d->objects, (uint32_t)number, value);
        scan_strings(d, value, (object_id){(uint32_t)number}, CIPHER_NONE);
    }
}

/* The walk leaves them to be read here, but the outer PDF's table may lead to objects in them. */
static void scan_raw_bytes_if_pdf(const decoding *s)
{
    unpacker *u = s->of->into;
    cursor raw = pdf_within(s->object->data);
    if (cursor_left(&raw) == 0 || s->steps == 0 || u->expects_damage || u->report->stopped)
        return;
    /* Deflate's stored blocks show a PDF in pieces. */
    cursor content = pdf_within(s->bytes);
    bool is_copy = cursor_left(&content) && s->of->security.key_size == 0;
    u->expects_damage += is_copy;
    u->inspect(u, cursor_blob(raw), s->of->self);
    u->expects_damage -= is_copy;
}

void scan_stream(pdf_document *d, const pdf_object *object)
{
    unpacker *u = d->into;
    if (cursor_left(&object->data) == 0)
        return;
    char name[32];
    snprintf(name, sizeof name, "object %u", object->id.number);
    member named;
    if (!pay_for_reading(u, &d->budget, cursor_left(&object->data)) ||
        !member_open(u, &named, name)) {
        d->must_stop = true;
        return;
    }
    decoding s = {d, object, object->data};
    bool is_readable = decode(&s);
    if (!is_readable)
        report_locked_pdf(d);
    if (is_readable && is_object_stream(object))
        read_compressed_objects(&s);
    blob content = cursor_blob(s.bytes);
    if (s.steps == 0)
        content.size = member_charge(&named, content.size);
    if (is_readable && content.size && !u->report->stopped)
        u->inspect(u, content, d->self);
    scan_raw_bytes_if_pdf(&s);
    while (s.steps)
        member_drop(&s.drafts[--s.steps]);
    member_drop(&named);
}
