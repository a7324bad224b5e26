/*
 * An OpenPGP message is a row of packets, each a tag and a length (RFC 9580). An encrypted one
 * starts with its session keys. A signed one is usually compressed, and holds the file as it is.
 * There is no magic, so the first packets must make sense.
 */
#include "engine/unpack/documents/pgp.h"

#include "engine/unpack/decode.h"

enum {
    PUBLIC_SESSION_KEY = 1,
    SIGNATURE = 2,
    PASSWORD_SESSION_KEY = 3,
    SIGNATURE_NOTICE = 4,
    COMPRESSED = 8,
    OLD_ENCRYPTED = 9,
    LITERAL = 11,
    ENCRYPTED = 18,
    AEAD_ENCRYPTED = 20,
};

enum { STORED, DEFLATE, ZLIB, BZIP2 };
enum { MOST_PROBED_PACKETS = 256 };

typedef struct {
    unsigned tag; /* 0 if it is no packet. */
    cursor body;
    bool is_continued; /* The body is only its first piece. */
} packet;

static void take_piece(cursor *in, packet *p)
{
    uint64_t size = take_byte(in);
    p->is_continued = size >= 224 && size < 255;
    if (p->is_continued)
        size = 1U << (size & 0x1F);
    else if (size == 255)
        size = take_number(in, 4, true);
    else if (size >= 192)
        size = ((size - 192) << 8) + take_byte(in) + 192;
    p->body = take_cursor(in, size);
}

static packet take_packet(cursor *in)
{
    enum { IS_PACKET = 0x80, IS_NEW_STYLE = 0x40, TO_THE_END = 3 };
    unsigned first = take_byte(in);
    packet p = {first & IS_NEW_STYLE ? first & 0x3F : first >> 2 & 0xF};
    if (first & IS_NEW_STYLE)
        take_piece(in, &p);
    else if ((first & 3) == TO_THE_END)
        p.body = take_cursor(in, cursor_left(in));
    else
        p.body = take_cursor(in, take_number(in, 1U << (first & 3), true));
    p.tag = first & IS_PACKET ? p.tag : 0;
    return p;
}

static bool is_session_key(packet p)
{
    enum { LONGEST = 4096, KEY_ID_SIZE = 8, LAST_CIPHER = 13, LAST_KEY_TYPE = 36 };
    unsigned version = take_byte(&p.body);
    if (cursor_left(&p.body) > LONGEST || p.is_continued)
        return false;
    if (p.tag == PUBLIC_SESSION_KEY) {
        cursor_skip(&p.body, version == 6 ? take_byte(&p.body) : KEY_ID_SIZE);
        unsigned type = take_byte(&p.body);
        return (version == 2 || version == 3 || version == 6) && type && type <= LAST_KEY_TYPE;
    }
    cursor_skip(&p.body, version == 6);
    unsigned cipher = take_byte(&p.body);
    return p.tag == PASSWORD_SESSION_KEY && version >= 4 && version <= 6 && cipher &&
           cipher <= LAST_CIPHER;
}

static bool is_encrypted_data(packet p)
{
    unsigned version = take_byte(&p.body);
    return p.tag == OLD_ENCRYPTED ||
           ((p.tag == ENCRYPTED || p.tag == AEAD_ENCRYPTED) && (version == 1 || version == 2));
}

/* A literal packet starts with a letter for its kind of data, a name and a time. */
static bool take_literal_header(cursor *body, char name[UINT8_MAX + 1])
{
    uint8_t kind = take_byte(body);
    size_t length = take_byte(body);
    name[take_copy(body, name, length) ? length : 0] = '\0';
    cursor_skip(body, sizeof(uint32_t));
    for (size_t i = 0; i < length && !body->has_failed; i++) {
        if ((uint8_t)name[i] < ' ')
            return false;
    }
    return !body->has_failed && (kind == 'b' || kind == 't' || kind == 'u');
}

/* A packet that says only this may come first, in either style. */
static cursor after_marker(cursor in)
{
    take_if(&in, BYTES("\xA8\3PGP"));
    take_if(&in, BYTES("\xCA\3PGP"));
    return in;
}

static bool starts_as_encrypted(cursor in)
{
    in = after_marker(in);
    packet p = take_packet(&in);
    size_t keys = 0;
    for (; keys < MOST_PROBED_PACKETS && is_session_key(p); keys++)
        p = take_packet(&in);
    return keys && (is_encrypted_data(p) || keys == MOST_PROBED_PACKETS);
}

static bool starts_as_literal(cursor in)
{
    enum { NOTICE_SIZE = 13, NOTICE_VERSION = 3 };
    packet p = take_packet(&in);
    if (p.tag == SIGNATURE_NOTICE)
        return cursor_left(&p.body) == NOTICE_SIZE && take_byte(&p.body) == NOTICE_VERSION;
    if (p.tag == SIGNATURE)
        p = take_packet(&in);
    char name[UINT8_MAX + 1];
    return p.tag == LITERAL && take_literal_header(&p.body, name);
}

static bool starts_as_compressed(cursor in)
{
    packet p = take_packet(&in);
    if (p.tag != COMPRESSED)
        return false;
    unsigned method = take_byte(&p.body);
    return method == DEFLATE || (method == ZLIB && starts_as_zlib(p.body)) ||
           (method == BZIP2 && take_if(&p.body, BYTES("BZh"))) ||
           (method == STORED && starts_as_literal(p.body));
}

bool starts_as_plain_pgp(cursor bytes)
{
    return starts_as_literal(after_marker(bytes)) || starts_as_compressed(after_marker(bytes));
}

/* Gives the draft the whole of a body. */
static cursor join_pieces(member *draft, cursor *in, packet p)
{
    if (!p.is_continued)
        return p.body;
    while (member_copy(draft, p.body) && p.is_continued)
        take_piece(in, &p);
    return member_read(draft);
}

static void scan_literal(unpacker *u, cursor body, const ancestor *self)
{
    char name[UINT8_MAX + 1];
    take_literal_header(&body, name);
    scan_stored(u, body, *name ? name : "(signed file)", self);
}

/* Two bytes make it look so, and other files have those by chance. */
static void scan_compressed(unpacker *u, cursor body, const ancestor *self)
{
    unsigned method = take_byte(&body);
    member m;
    if (!member_open(u, &m, "(compressed)"))
        return;
    decode_outcome outcome = DECODED;
    if (method == DEFLATE || method == ZLIB)
        outcome = member_inflate(&m, &body, method == ZLIB ? ZLIB_DEFLATE : RAW_DEFLATE);
    else
        member_refer(&m, body);
    if (outcome != DECODED && !starts_as_literal(member_read(&m))) {
        member_drop(&m);
        return;
    }
    report_outcome(u, "PGP", outcome);
    member_close(&m, self);
}

static probe_answer probe(const candidate *file)
{
    bool could_be = !file->claimed_by && file->head.length && (uint8_t)*file->head.text >= 0x80;
    return maybe_if(could_be &&
                    (starts_as_encrypted(file->bytes) || starts_as_plain_pgp(file->bytes)));
}

static void unpack(const candidate *file, const ancestor *self)
{
    unpacker *u = file->into;
    if (starts_as_encrypted(file->bytes)) {
        report_encrypted(u, SIGSIFT_UNREAD_ENCRYPTED_OTHER);
        return;
    }
    packet p;
    for (cursor in = file->bytes; (p = take_packet(&in)).tag && findings_go_on(u->report, 1);) {
        if (p.tag != LITERAL && p.tag != COMPRESSED)
            continue;
        member draft;
        draft_open(u, &draft);
        cursor body = join_pieces(&draft, &in, p);
        if (p.tag == LITERAL)
            scan_literal(u, body, self);
        else
            scan_compressed(u, body, self);
        member_drop(&draft);
    }
}

const format pgp_format = {"pgp", NULL, probe, unpack,
                           "OpenPGP messages that are signed or compressed, but not encrypted"};
