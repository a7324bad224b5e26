/*
 * Microsoft's Script Encoder, as in .vbe and .jse files, or within a page. Each character is looked
 * up in one of three alphabets, which take turns. Six digits of base64 give a length and a
 * checksum.
 *
 *     #@~^ length == script checksum == ^#~@
 */
#include "engine/unpack/embedded.h"
#include "engine/unpack/text/base64.h"

enum { DIGITS = 6, TURNS = 64, END = -1 };

static const char turns[TURNS + 1] =
    "0120121221210212021200122102122100212120200120210212001220012021";

/* What a tab stands for, and then each character from the space on. */
static const char *const alphabets[] = {
    "W.GzVBj/&IA42[vrC89pEhqO\tbD#u<~>^@wJa]\"KoN;LPg*}t"
    "T+-,0nkf5%!dMRc?{x)(sY3\177mUS|:_eFX1ilZH'\\=$y7`Q 6",
    "n-uR`q^I\\b})6 |z\177kc3+hQfv1dTC<:>~@E,*t'7DyY/o&rj9"
    "{?8wgSG4x]0#Z[lHUpi.L!$NP\tVs5aKX;W\"mM%(FJ2A=_OBe",
    "{20!)[83=X:5e9\\VsfNEkbYx^}Jmq<`>S@B'Hru17MR\"TjGd-"
    " \177.L]~loytC&v%$+(#A4\t*D?w;UiacPgQIOFh|6pnz/_KZ,W",
};

typedef struct {
    cursor in;
    size_t width; /* Of a character: 2 in UTF-16. */
} reader;

static int take_character(reader *r)
{
    return cursor_left(&r->in) >= r->width ? (int)take_number(&r->in, r->width, false) : END;
}

/* Moves past `text` if that comes next. */
static bool take_text(reader *r, const char *text)
{
    reader ahead = *r;
    for (; *text; text++) {
        if (take_character(&ahead) != *text)
            return false;
    }
    *r = ahead;
    return true;
}

static bool take_header(reader *r)
{
    bool is_sound = take_text(r, "#@~^");
    for (int i = 0; is_sound && i < DIGITS; i++)
        is_sound = is_base64_digit((uint32_t)take_character(r));
    return is_sound && take_text(r, "==");
}

/* Empty without its end, as Windows would not run it. No script holds the start of another. */
static cursor take_script(reader *r)
{
    cursor script = r->in;
    for (; cursor_left(&r->in) >= r->width; cursor_skip(&r->in, r->width)) {
        int next = peek_byte(&r->in);
        script.end = r->in.at - MIN(r->in.at - script.at, DIGITS * r->width);
        if (next == '=' && take_text(r, "==^#~@"))
            return script;
        if (next == '#' && take_text(&(reader){r->in, r->width}, "#@~^"))
            break;
    }
    return (cursor){0};
}

uint64_t measure_encoded_script(cursor from_start)
{
    reader r = {from_start, 1};
    cursor script = take_header(&r) ? take_script(&r) : (cursor){0};
    return cursor_left(&script) ? r.in.at - from_start.at : 0;
}

static int unescape(int character)
{
    static const char escaped[] = "#&!*$";
    const char *found = character > 0 && character < 0x80 ? strchr(escaped, character) : NULL;
    return found ? "\r\n<>@"[found - escaped] : '?';
}

/* Returns whether the other value of `has_pairs` would give another result. */
static bool decode(member *m, reader r, bool has_pairs)
{
    bool is_in_doubt = false;
    size_t turn = 0;
    for (int c; (c = take_character(&r)) != END && !m->is_cut_short;) {
        if (c == '\r' || c == '\n')
            continue;
        if (c >= 0x80) {
            member_put(m, c <= UINT8_MAX ? (uint8_t)c : '?');
            is_in_doubt |= r.width == 1 && peek_byte(&r.in) >= 0 && peek_byte(&r.in) < 0x80;
            if (has_pairs && cursor_left(&r.in))
                member_put(m, (uint8_t)take_byte(&r.in));
            continue;
        }
        const char *alphabet = alphabets[turns[turn++ % TURNS] - '0'];
        if (c == '@')
            c = unescape(take_character(&r));
        else if (c == '\t' || c >= ' ')
            c = (uint8_t)alphabet[c == '\t' ? 0 : c - ' ' + 1];
        member_put(m, (uint8_t)c);
    }
    return is_in_doubt;
}

/* ClamAV's signatures expect it as the script of a page. Returns as decode() does. */
static bool scan_reading(unpacker *u, reader script, bool has_pairs, const ancestor *self)
{
    member m;
    if (!member_open(u, &m, "(encoded script)"))
        return false;
    member_write(&m, BYTES("<script>"));
    bool is_in_doubt = decode(&m, script, has_pairs);
    member_write(&m, BYTES("</script>"));
    member_close(&m, self);
    return is_in_doubt;
}

static void unpack(const candidate *file, const ancestor *self)
{
    reader r = {file->bytes, file->is_embedded ? 1 : 2};
    while (cursor_find(&r.in, "#") && findings_go_on(file->into->report, 1)) {
        reader ahead = r;
        cursor_skip(&r.in, 1);
        reader script = {take_header(&ahead) ? take_script(&ahead) : (cursor){0}, r.width};
        if (cursor_left(&script.in) == 0)
            continue;
        /* In East Asian code pages, a byte beyond ASCII and the next are one character. */
        if (scan_reading(file->into, script, r.width == 1, self))
            scan_reading(file->into, script, false, self);
        r = ahead;
    }
}

/* This finds it in UTF-16. With a byte for each character, it is found like any embedded file. */
static probe_answer probe(const candidate *file)
{
    return maybe_if(has_magic(file, 0, BYTES("\xFF\xFE")) || has_magic(file, 0, BYTES("#\0@\0")));
}

const format encoded_script_format = {"screnc", "SCRENC", probe, unpack,
                                      "Encoded VBScript and JScript, such as `.vbe` and `.jse`"};
