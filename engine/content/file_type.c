#include "engine/content/file_type.h"

#include "engine/content/mail_headers.h"

enum { TEXT_SAMPLE = 1024, LONGEST_TAG = 7 };

static content_kind kind_by_magic(const uint8_t *head, size_t size)
{
#define MAGIC(bytes, kind)             \
    {                                  \
        bytes, sizeof(bytes) - 1, kind \
    }
    static const struct {
        char bytes[9];
        uint8_t size;
        uint8_t kind;
    } magics[] = {
        MAGIC("MZ", KIND_PE),
        MAGIC("\177ELF", KIND_ELF),
        MAGIC("\xCE\xFA\xED\xFE", KIND_MACHO),
        MAGIC("\xCF\xFA\xED\xFE", KIND_MACHO),
        MAGIC("\xFE\xED\xFA\xCE", KIND_MACHO),
        MAGIC("\xFE\xED\xFA\xCF", KIND_MACHO),
        MAGIC("\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1", KIND_OLE2),
        MAGIC("%PDF-", KIND_PDF),
        MAGIC("GIF8", KIND_IMAGE),
        MAGIC("\x89PNG", KIND_IMAGE),
        MAGIC("\xFF\xD8\xFF", KIND_IMAGE),
        MAGIC("II*\0", KIND_IMAGE),
        MAGIC("MM\0*", KIND_IMAGE),
        MAGIC("\0\0\0\x0CjP  ", KIND_IMAGE),
        MAGIC("FWS", KIND_FLASH),
        MAGIC("CWS", KIND_FLASH),
        MAGIC("ZWS", KIND_FLASH),
    };
    for (size_t i = 0; i < COUNT_OF(magics); i++) {
        if (size >= magics[i].size && head[0] == (uint8_t)magics[i].bytes[0] &&
            memcmp(head, magics[i].bytes, magics[i].size) == 0)
            return magics[i].kind;
    }
    /* The same four bytes go on with a class file's version or a small count of architectures. */
    if (size >= 8 && memcmp(head, "\xCA\xFE\xBA\xBE", 4) == 0)
        return __builtin_bswap32(load32(head + 4)) < 32 ? KIND_MACHO : KIND_JAVA;
    bool is_bitmap = size >= 14 && memcmp(head, "BM", 2) == 0 && load32(head + 6) == 0;
    return is_bitmap ? KIND_IMAGE : KIND_DATA;
}

/* A control character that text does not have: all but the bell, white space and escape. */
static bool is_binary_byte(unsigned byte)
{
    return byte < 7 || byte == 0x0B || (byte >= 0x0E && byte < ' ' && byte != 0x1B);
}

static bool is_text(const uint8_t *head, size_t size)
{
    size = MIN(size, TEXT_SAMPLE);
    uint8_t binary = 0;
    if (looks_like_utf16(head, size)) {
        bool big_endian = head[0] == 0 || head[0] == 0xFE;
        for (size_t at = 0; at + 1 < size; at += 2)
            binary |= is_binary_byte(big_endian ? __builtin_bswap16(load16(head + at))
                                                : load16(head + at));
        return !binary;
    }
    for (size_t at = 0; at < size; at++)
        binary |= is_binary_byte(head[at]);
    return !binary;
}

/* A link counts even if other text lies between "<a" and "href". */
typedef struct {
    bool has_tag;
    bool in_link;
} tag_search;

static bool starts_tag(const uint8_t *at, size_t size)
{
    static const char *const tags[] = {"html>",  "HTML>",  "Html>",  "head>",  "HEAD>",
                                       "Head>",  "img",    "IMG",    "Img",    "script",
                                       "SCRIPT", "Script", "object", "OBJECT", "Object",
                                       "iframe", "IFRAME", "table",  "TABLE"};
    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        slice text = {(const char *)at, size};
        if (at[0] == (uint8_t)tags[i][0] && slice_take(&text, tags[i]))
            return true;
    }
    return false;
}

static bool mentions_href(const uint8_t *bytes, size_t size)
{
    return memmem(bytes, size, "href", 4) || memmem(bytes, size, "HREF", 4) ||
           memmem(bytes, size, "Href", 4);
}

static void search_tags(tag_search *found, const uint8_t *bytes, size_t size)
{
    const uint8_t *end = bytes + size;
    const uint8_t *link = found->in_link ? bytes : NULL;
    const uint8_t *at = bytes;
    while (!found->has_tag && (at = memchr(at, '<', (size_t)(end - at)))) {
        if (++at == end)
            break;
        found->has_tag = starts_tag(at, (size_t)(end - at));
        if (!link && ascii_lower(*at) == 'a')
            link = at;
    }
    found->in_link = link != NULL;
    if (link && !found->has_tag)
        found->has_tag = mentions_href(link, (size_t)(end - link));
}

content_kind kind_of_head(const uint8_t *head, size_t size)
{
    content_kind kind = kind_by_magic(head, size);
    if (kind != KIND_DATA || size == 0)
        return kind;
    if (likeness_to_mail((slice){(const char *)head, size}) == MAIL)
        return KIND_MAIL;
    tag_search found = {0};
    search_tags(&found, head, MIN(size, TEXT_SAMPLE));
    if (found.has_tag)
        return KIND_HTML;
    return is_text(head, size) ? KIND_TEXT : KIND_DATA;
}

/* Readers of PDF accept up to a kilobyte of anything before its header. */
static bool has_late_pdf_header(const uint8_t *head, size_t size)
{
    const uint8_t *end = head + MIN(size, TEXT_SAMPLE + strlen("%PDF-1.4"));
    for (const uint8_t *at = head; (at = find_bytes(at, (size_t)(end - at), "%PDF-")); at++) {
        if (end - at >= 7 && at[6] == '.')
            return true;
    }
    return false;
}

uint32_t further_kinds_of_head(const uint8_t *head, size_t size, content_kind kind, uint32_t wanted)
{
    bool has_magic = kind != KIND_DATA && !is_textual(kind);
    if (has_magic)
        return 0;
    slice text = {(const char *)head, size};
    uint32_t kinds = 0;
    if (has_late_pdf_header(head, size))
        kinds |= KIND_BIT(KIND_PDF);
    if (slice_starts_with(text, "BM") || slice_starts_with(text, "GIF"))
        kinds |= KIND_BIT(KIND_IMAGE);
    bool could_matter = kind != KIND_MAIL && (wanted & KIND_BIT(KIND_MAIL));
    if (could_matter && is_mail_to_clamav(text))
        kinds |= KIND_BIT(KIND_MAIL);
    return kinds;
}

bool is_text_to_clamav(const uint8_t *head, size_t size)
{
    bool has_mark = size >= 2 && (load16(head) == 0xFEFF || load16(head) == 0xFFFE);
    bool is_little_endian = has_mark && head[0] == 0xFF;
    for (size_t at = 2; at + 1 < MIN(size, TEXT_SAMPLE); at += 2) {
        uint16_t unit = is_little_endian ? load16(head + at) : __builtin_bswap16(load16(head + at));
        if (unit == 0xFFFE || (!has_mark && (is_binary_byte(unit) || unit == 0x7F)))
            return false;
    }
    return true;
}

bool is_utf16_html(const uint8_t *head, size_t size)
{
    uint8_t narrow[TEXT_SAMPLE];
    size_t count = 0;
    tag_search found = {0};
    if (!looks_like_utf16(head, size))
        return false;
    for (size_t at = 0; at < size && count < sizeof narrow; at++) {
        if (head[at])
            narrow[count++] = head[at];
    }
    search_tags(&found, narrow, count);
    return found.has_tag;
}

bool holds_html(const blob *bytes, buffer *room, findings *report)
{
    tag_search found = {0};
    for (uint64_t at = 0; at < bytes->size && !found.has_tag; at += BLOB_CHUNK) {
        size_t size = MIN(bytes->size - at, BLOB_CHUNK + LONGEST_TAG);
        const uint8_t *chunk = blob_read(bytes, at, size, room, report);
        if (!chunk || !findings_go_on(report, size))
            break;
        search_tags(&found, chunk, size);
    }
    return found.has_tag;
}
