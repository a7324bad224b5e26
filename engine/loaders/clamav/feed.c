#include "engine/loaders/clamav/feed.h"

#include <openssl/evp.h>

#include "engine/compile/conditions.h"
#include "engine/loaders/clamav/entries.h"
#include "engine/loaders/clamav/logical.h"

enum { READ_STEP = 256 * 1024, LONGEST_LINE = 16 << 20, WARNINGS_WORTH_SHOWING = 100 };

struct feed_format {
    const char *extension;
    bool (*load_line)(clamav_line *line, slice text);
    const char *lacking; /* If set, the file is only counted as skipped, for this reason. */
    bool is_pua;
    bool has_patterns;
    bool is_one_item; /* It does not hold one signature on each line. */
};

static bool add_body(clamav_line *line, slice name, slice offset, slice hex)
{
    place at;
    line->draft.name = name;
    if (!check_name(name, &line->why))
        return false;
    if (!parse_clamav_offset(line, offset, &at))
        return false;
    if (!add_clamav_pattern(line, slice_of(""), hex, (pattern_modifiers){0}, &at))
        return false;
    line->draft.condition = condition_term(line->b, 0, 1, 0);
    return builder_end_signature(line->b, &line->draft, &line->why);
}

static bool load_body_line(clamav_line *line, slice text)
{
    slice field[6];
    if (split_fields(text, field, 6) < 4)
        return FAIL(&line->why, "expected Name:Target:Offset:Hex");
    line->draft.name = field[0];
    if (!parse_levels(line, field[4], field[5]))
        return false;
    return parse_target(line, field[1]) && add_body(line, field[0], field[2], field[3]);
}

static bool load_old_body_line(clamav_line *line, slice text)
{
    slice name;
    slice hex;
    if (!slice_cut(text, '=', &name, &hex))
        return FAIL(&line->why, "expected Name=Hex");
    return parse_target(line, slice_of("0")) &&
           add_body(line, slice_trim(name), slice_of("*"), hex);
}

/*
 * An .ftm line tells a type by a magic at an offset, or by a pattern. It only ever adds a type, so
 * it hides nothing. Containers are told by their own structure, so for them it has nothing to add.
 */
static bool load_file_type_line(clamav_line *line, slice text)
{
    enum { METHOD, OFFSET, MAGIC, NAME, FROM_TYPE, TYPE, LEAST_LEVEL, MOST_LEVEL, FIELDS };
    const uint32_t may_start_anywhere =
        KIND_BIT(KIND_PDF) | KIND_BIT(KIND_HTML) | KIND_BIT(KIND_MAIL) | KIND_BIT(KIND_TEXT);
    slice field[FIELDS];
    if (split_fields(text, field, FIELDS) <= TYPE)
        return FAIL(&line->why, "expected Method:Offset:Hex:Name:FromType:Type");
    line->draft.name = field[NAME];
    if (!parse_levels(line, field[LEAST_LEVEL], field[MOST_LEVEL]))
        return false;
    bool is_magic = slice_is(field[METHOD], "0");
    uint32_t kinds = kinds_of_clamav_type(field[TYPE]);
    line->draft.further_kinds = is_magic                       ? kinds
                                : slice_is(field[METHOD], "1") ? kinds & may_start_anywhere
                                                               : 0;
    line->draft.is_silent = true;
    if (!line->draft.further_kinds) {
        builder_count_loaded(line->b, 1);
        return true;
    }
    uint32_t of_no_type = KIND_BIT(KIND_TEXT) | KIND_BIT(KIND_HTML) |
                          (kinds == KIND_BIT(KIND_PDF) ? KIND_BIT(KIND_DATA) : 0);
    uint32_t from = kinds_of_clamav_type(field[FROM_TYPE]);
    line->draft.kinds = is_magic ? RAW_KINDS : from ? from : of_no_type;
    return add_body(line, field[NAME], field[OFFSET], field[MAGIC]);
}

static bool parse_digest_size(slice text, uint64_t *size)
{
    if (slice_is(text, "*")) {
        *size = DIGEST_ANY_SIZE;
        return true;
    }
    if (!slice_to_number(text, size))
        return false;
    return *size > 0 && *size < DIGEST_ANY_SIZE;
}

static bool add_digest(clamav_line *line, slice text, digest_scope scope)
{
    slice field[5];
    bool size_first = scope == SCOPE_SECTION;
    if (split_fields(text, field, 5) < 3)
        return FAIL(&line->why, "expected %s:Name", size_first ? "Size:Hash" : "Hash:Size");
    digest value;
    uint64_t size;
    size_t size_field = size_first ? 0 : 1;
    slice size_text = field[size_field];
    slice hash_digits = field[1 - size_field];
    line->draft.name = field[2];
    if (!parse_levels(line, field[3], field[4]))
        return false;
    if (!check_name(field[2], &line->why))
        return false;
    if (!digest_parse(hash_digits, &value))
        return FAIL(&line->why, "the hash is not 32, 40 or 64 hex digits");
    if (!parse_digest_size(size_text, &size))
        return FAIL(&line->why, "bad size \"%.*s\"", SLICE_ARGS(size_text));
    builder_add_digest(line->b, scope, &value, size, &line->draft);
    return true;
}

static bool load_file_digest(clamav_line *line, slice text)
{
    return add_digest(line, text, SCOPE_FILE);
}

static bool load_section_digest(clamav_line *line, slice text)
{
    return add_digest(line, text, SCOPE_SECTION);
}

static bool load_imports_digest(clamav_line *line, slice text)
{
    return add_digest(line, text, SCOPE_IMPORTS);
}

static bool load_allowed_digest(clamav_line *line, slice text)
{
    return add_digest(line, text, SCOPE_ALLOWED_FILE);
}

/* The oldest form is File:Line:Name. Like ClamAV, we use only its name. */
static bool load_ignore_line(clamav_line *line, slice text)
{
    slice field[3];
    digest value;
    size_t count = split_fields(text, field, 3);
    if (count != 2)
        builder_allow_name(line->b, field[count - 1]);
    else if (digest_parse(field[1], &value) && value.algorithm == DIGEST_MD5)
        builder_allow_line(line->b, load64(value.bytes) | 1);
    else
        return FAIL(&line->why, "expected Name, Name:MD5 or File:Line:Name");
    return true;
}

static const feed_format formats[] = {
    {".ndb", load_body_line, .has_patterns = true},
    {".ndu", load_body_line, .has_patterns = true, .is_pua = true},
    {".sdb", load_body_line, .has_patterns = true},
    {".db", load_old_body_line, .has_patterns = true},
    {".ldb", load_logical_line, .has_patterns = true},
    {".ldu", load_logical_line, .has_patterns = true, .is_pua = true},
    {".hdb", load_file_digest, .is_pua = false},
    {".hsb", load_file_digest, .is_pua = false},
    {".hdu", load_file_digest, .is_pua = true},
    {".hsu", load_file_digest, .is_pua = true},
    {".mdb", load_section_digest, .is_pua = false},
    {".msb", load_section_digest, .is_pua = false},
    {".mdu", load_section_digest, .is_pua = true},
    {".msu", load_section_digest, .is_pua = true},
    {".imp", load_imports_digest, .is_pua = false},
    {".cdb", load_entry_line, .has_patterns = true},
    {".zmd", load_zip_entry_line, .has_patterns = true},
    {".rmd", load_rar_entry_line, .has_patterns = true},
    {".ftm", load_file_type_line, .has_patterns = true},
    {".fp", load_allowed_digest, .is_pua = false},
    {".sfp", load_allowed_digest, .is_pua = false},
    {".ign2", load_ignore_line, .is_pua = false},
    {".ign", load_ignore_line, .is_pua = false},
    {".cbc", .lacking = "needs bytecode", .is_one_item = true},
    {".idb", .lacking = "needs icon matching"},
    {".crb", .lacking = "needs Authenticode certificates"},
    {".cat", .lacking = "needs Authenticode certificates", .is_one_item = true},
    {".pdb", .lacking = "needs phishing URL checks"},
    {".gdb", .lacking = "needs phishing URL checks"},
    {".wdb", .lacking = "needs phishing URL checks"},
    {".ioc", .lacking = "needs OpenIOC", .is_one_item = true},
    {".pwdb", .lacking = "needs archive passwords"},
    {".cfg", .lacking = "switches parts of ClamAV's own engine", .is_one_item = true},
};

const feed_format *clamav_format_of(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (has_suffix(name, formats[i].extension))
            return &formats[i];
    }
    return NULL;
}

bool clamav_format_is_pua(const feed_format *format)
{
    return format->is_pua;
}

bool clamav_format_has_patterns(const feed_format *format)
{
    return format->has_patterns;
}

bool clamav_format_is_supported(const feed_format *format)
{
    return !format->lacking;
}

typedef struct {
    builder *b;
    const feed_format *format;
    EVP_MD *md5;
    unsigned line_number;
    size_t valid_lines;
    size_t bad_lines;
    clamav_line line;
} feed;

/* An .ign2 file may name a signature by the MD5 of its line. */
static uint64_t key_of_line(const feed *f, slice text)
{
    uint8_t md5[EVP_MAX_MD_SIZE];
    if (text.text[text.length - 1] == '\r')
        text.length--;
    if (!f->md5 || !EVP_Digest(text.text, text.length, md5, NULL, f->md5, NULL))
        return 0;
    return load64(md5) | 1; /* A map's key may not be 0. */
}

static void skip_file(builder *b, const feed_format *format)
{
    builder_skip(b, 0, slice_of("the whole file"), format->lacking);
}

static void load_line(feed *f, slice whole)
{
    builder *b = f->b;
    f->line_number++;
    slice text = slice_trim(whole);
    while (slice_take(&text, "\xEF\xBB\xBF")) /* A byte-order mark, also where files were joined. */
        text = slice_trim(text);
    if (text.length == 0 || text.text[0] == '#')
        return;
    if (f->format->lacking) {
        if (f->valid_lines++ == 0)
            skip_file(b, f->format);
        else
            builder_count_skipped(b, f->format->lacking);
        return;
    }

    clamav_line *line = &f->line;
    line->lacking = NULL;
    line->draft = (signature_draft){
        .line = f->line_number, .only = ANY_FILE, .line_key = key_of_line(f, whole)};
    builder_begin_signature(b);
    bool loaded = f->format->load_line(line, text);
    f->valid_lines += loaded || line->lacking;
    if (loaded || b->out_of_memory)
        return;
    builder_abandon_signature(b);
    if (line->lacking) {
        builder_skip(b, f->line_number, line->draft.name, line->lacking);
        return;
    }
    builder_count_skipped(b, "malformed line");
    if (++f->bad_lines <= WARNINGS_WORTH_SHOWING)
        builder_report(b, SIGSIFT_WARNING, f->line_number, 0, "line skipped: %s",
                       line->why.message);
}

/* Loads the complete lines in `text` and removes them. */
static void load_lines(feed *f, buffer *text, bool is_last)
{
    slice rest = {(const char *)text->items, text->count};
    char ending = memchr(rest.text, '\n', rest.length) ? '\n' : '\r';
    while (rest.length && !f->b->out_of_memory) {
        slice line;
        slice after;
        bool is_complete = slice_cut(rest, ending, &line, &after);
        if (!is_complete && !is_last)
            break;
        load_line(f, line);
        rest = after;
    }
    buffer_drop(text, text->count - rest.length);
}

/* Feeds are streamed, because the largest are hundreds of megabytes. UTF-16 is read whole. */
static void read_lines(feed *f, buffer *text, feed_read_fn *read_more, void *user)
{
    builder *b = f->b;
    for (bool is_last = false; !is_last;) {
        builder_check(b, VECTOR_RESERVE(text, READ_STEP));
        if (b->out_of_memory)
            return;
        ssize_t got = read_more(user, text->items + text->count, READ_STEP);
        if (got < 0)
            return;
        text->count += (size_t)got;
        is_last = got < READ_STEP;
        bool is_utf16 = f->line_number == 0 && looks_like_utf16(text->items, text->count);
        if (is_utf16 && !is_last)
            continue;
        const char *failure = is_utf16 ? text_to_utf8(text) : NULL;
        if (!failure) {
            load_lines(f, text, is_last);
            if (text->count > LONGEST_LINE)
                failure = "the line is longer than 16 MiB";
        }
        if (failure) {
            builder_report(b, SIGSIFT_FAILURE, f->line_number + 1, 0, "%s", failure);
            return;
        }
    }
}

void load_clamav_feed(builder *b, const feed_format *format, feed_read_fn *read_more, void *user)
{
    if (format->is_one_item) {
        skip_file(b, format);
        return;
    }
    feed f = {b, format, format->has_patterns ? EVP_MD_fetch(NULL, "MD5", NULL) : NULL,
              .line.b = b};
    buffer text = {0};
    read_lines(&f, &text, read_more, user);
    VECTOR_FREE(&text);
    EVP_MD_free(f.md5);
    /* This catches, for example, an error page that was downloaded under the feed's name. */
    if (f.bad_lines > 1 && f.valid_lines == 0)
        builder_report(b, SIGSIFT_FAILURE, 0, 0, "no line is valid; this is not a ClamAV %s file",
                       format->extension);
    else if (f.bad_lines > WARNINGS_WORTH_SHOWING)
        builder_report(b, SIGSIFT_WARNING, 0, 0, "%zu more bad lines were skipped",
                       f.bad_lines - WARNINGS_WORTH_SHOWING);
}
