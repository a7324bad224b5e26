/*
 * The script view: each script of an HTML file, in the form for which ClamAV's signatures were
 * written. So `var Foo = 'AB' + "cd"; document.Write(Foo)` becomes
 *
 *     <script>var n000="abcd";document.write(n000)</script>
 *
 * A script is cut into tokens, its names are numbered, code in strings is unfolded, and the tokens
 * are written again without white space.
 */
#include "engine/views/script/script.h"

#include <stdio.h>

#include "engine/views/views.h"

enum { OUTPUT_STEP = 64 * 1024, LONGEST_NUMERAL = 64 };

static const char end_tag[] = "</script>";

typedef struct {
    script code;
    spooled *into;
    buffer pending;
    uint32_t scope;
    bool follows_word;
    bool has_failed;
} script_writer;

/* Keeps the last few bytes, unless it `is_last`, to tell whether they are an end tag. */
static void flush(script_writer *w, bool is_last)
{
    size_t size = w->pending.count - (is_last ? 0 : MIN(w->pending.count, strlen(end_tag)));
    uint8_t *room = size && !w->has_failed ? spool_reserve(w->into, size) : NULL;
    if (room)
        memcpy(room, w->pending.items, size);
    w->has_failed |= size && (!room || !spool_commit(w->into, size));
    buffer_drop(&w->pending, size);
}

static void put(script_writer *w, slice text)
{
    for (size_t i = 0; i < text.length; i++) {
        if (w->pending.count == OUTPUT_STEP)
            flush(w, false);
        uint8_t byte = (uint8_t)text.text[i];
        w->pending.items[w->pending.count++] = ascii_is_space(byte) ? ' ' : ascii_lower(byte);
    }
    w->follows_word = false;
}

/* Only two words or numbers have a space between them. */
static void put_word(script_writer *w, slice word, bool starts_as_word, bool ends_as_word)
{
    if (w->follows_word && starts_as_word)
        put(w, BYTES(" "));
    put(w, word);
    w->follows_word = ends_as_word;
}

static void put_name(script_writer *w, slice name)
{
    char numbered[16];
    uint32_t number;
    if (number_of_name(&w->code, w->scope, name, &number)) {
        char *start = numbered + sizeof numbered;
        for (int digits = 0; digits < 3 || number; digits++, number /= 10)
            *--start = (char)('0' + number % 10);
        *--start = 'n';
        name = (slice){start, (size_t)(numbered + sizeof numbered - start)};
    }
    put_word(w, name, true, true);
}

static void put_numeral(script_writer *w, slice digits, bool has_point)
{
    char text[LONGEST_NUMERAL];
    bool is_as_printed =
        !has_point && digits.length < 10 && (*digits.text != '0' || digits.length == 1);
    if (!is_as_printed) {
        snprintf(text, sizeof text, "%.*s", (int)MIN(digits.length, sizeof text), digits.text);
        if (has_point)
            snprintf(text, sizeof text, "%g", strtod(text, NULL));
        else
            snprintf(text, sizeof text, "%d", (int32_t)(uint32_t)strtol(text, NULL, 10));
        digits = slice_of(text);
    }
    put_word(w, digits, true, true);
}

static void put_tokens(script_writer *w, const token *tokens, size_t count)
{
    const script *s = &w->code;
    for (size_t i = 0; i < count; i++) {
        token next = tokens[i];
        slice text = next.kind < TOKEN_FUNCTION ? token_text(s, next) : BYTES("");
        switch ((token_kind)next.kind) {
        case TOKEN_SIGN:
            put(w, text);
            break;
        case TOKEN_NAME:
            put_name(w, text);
            break;
        case TOKEN_PROPERTY:
        case TOKEN_KEYWORD:
            put_word(w, text, text.length && ascii_is_alnum(*text.text),
                     text.length && ascii_is_alnum(text.text[text.length - 1]));
            break;
        case TOKEN_INTEGER:
        case TOKEN_DECIMAL:
            put_numeral(w, text, next.kind == TOKEN_DECIMAL);
            break;
        case TOKEN_STRING:
            put(w, BYTES("\""));
            put(w, text);
            put(w, BYTES("\""));
            break;
        case TOKEN_FUNCTION:
            put_word(w, BYTES("function"), true, true);
            w->scope = next.start;
            break;
        case TOKEN_FUNCTION_END:
            put(w, BYTES("}"));
            w->scope = s->scopes.items[w->scope].outer;
            break;
        case TOKEN_UNFOLDED:
            put_tokens(w, s->tokens.items + next.start, next.length);
            break;
        case TOKEN_DROPPED:
            break;
        }
    }
}

static size_t count_open_parentheses(const script *s)
{
    size_t open = 0;
    for (size_t i = 0; i < s->tokens.count; i++) {
        open += is_sign(s, s->tokens.items[i], '(');
        open -= open && is_sign(s, s->tokens.items[i], ')');
    }
    return open;
}

/* Of a piece that is not the last, drops what follows its last statement. Returns what it kept. */
static size_t keep_whole_statements(script *s)
{
    for (size_t count = s->tokens.count; count; count--) {
        token last = s->tokens.items[count - 1];
        if (is_sign(s, last, ';') && last.start >= s->text.count / 8) {
            s->tokens.count = count;
            return last.start + 1;
        }
    }
    return s->text.count;
}

/* Returns how many NULs it left out of the first `wanted` other bytes. */
static size_t count_nuls(slice source, size_t wanted)
{
    size_t at = 0;
    for (size_t others = 0; others < wanted; at++)
        others += source.text[at] != '\0';
    return at - wanted;
}

static bool copy_without_nuls(script *s, slice source)
{
    if (!findings_check_memory(s->report, VECTOR_RESERVE(&s->text, source.length)))
        return false;
    for (size_t i = 0; i < source.length; i++) {
        s->text.items[s->text.count] = (uint8_t)source.text[i];
        s->text.count += source.text[i] != '\0';
    }
    return true;
}

/* Normalises the next piece of the source, and moves past it. */
static bool put_piece(script_writer *w, cursor *source)
{
    enum { MOST_GROWTH = 32 };
    script *s = &w->code;
    s->text.count = s->tokens.count = s->postponed.count = s->scopes.count = 0;
    s->current_scope = s->declarations = w->scope = 0;
    map_free(&s->numbers);
    slice piece = cursor_peek_some(source, LONGEST_SCRIPT);
    s->longest_text = MIN(MOST_GROWTH * piece.length, 3 * (size_t)LONGEST_SCRIPT);
    if (!piece.length || !copy_without_nuls(s, piece) || !cut_into_tokens(s, 0, s->text.count))
        return false;
    bool is_last = piece.length == cursor_left(source);
    size_t kept = is_last ? s->text.count : keep_whole_statements(s);
    cursor_skip(source, kept == s->text.count ? piece.length : kept + count_nuls(piece, kept));

    size_t open_parentheses = is_last ? count_open_parentheses(s) : 0;
    if (!declare_names(s, 0))
        return false;
    size_t count = fold_unescapes(s);
    if (!unfold_code(s, 0, count, 0))
        return false;
    put_tokens(w, s->tokens.items, count);
    while (open_parentheses--)
        put(w, BYTES(")"));
    put_tokens(w, s->postponed.items, s->postponed.count);
    return true;
}

/* The source includes its end tag, which may end up in a comment or in a string. */
static void put_script(script_writer *w, cursor source)
{
    if (w->pending.count) {
        flush(w, false);
        w->pending.items[w->pending.count++] = '\n';
    }
    put(w, BYTES("<script>"));
    while (cursor_left(&source) && !w->has_failed)
        w->has_failed |= !put_piece(w, &source);
    size_t length = strlen(end_tag);
    if (w->pending.count < length ||
        memcmp(w->pending.items + w->pending.count - length, end_tag, length) != 0)
        put(w, slice_of(end_tag));
}

static bool make(const blob *from, spooled *into, viewer *with)
{
    (void)with;
    findings *report = into->in->report;
    script_writer w = {{report}, into};
    blob_window window;
    cursor in = window_open(&window, *from, report);
    for (cursor source; !w.has_failed && take_script(&in, &source);) {
        w.has_failed = !findings_check_memory(report, w.pending.capacity ||
                                                          VECTOR_RESERVE(&w.pending, OUTPUT_STEP));
        if (!w.has_failed)
            put_script(&w, source);
    }
    flush(&w, true);
    window_close(&window);
    VECTOR_FREE(&w.pending);
    VECTOR_FREE(&w.code.text);
    VECTOR_FREE(&w.code.tokens);
    VECTOR_FREE(&w.code.postponed);
    VECTOR_FREE(&w.code.scopes);
    map_free(&w.code.numbers);
    return !w.has_failed && into->size > 0;
}

static content_kind choose(const view_clues *file)
{
    return file->has_html ? KIND_SCRIPT_VIEW : NO_VIEW;
}

const view script_view = {"script", KIND_BIT(KIND_SCRIPT_VIEW), choose,
                          make,     .can_be_named = true,       .has_digests = true};
