/* Documents that are one XML file carry their pictures, objects and macros in base64 elements. */
#include <stdio.h>

#include "engine/unpack/decode.h"
#include "engine/unpack/text/base64.h"
#include "engine/unpack/text/text.h"

enum { ROOT_WITHIN = 4096, LONGEST_TAG = 1024 };

static const struct {
    const char *sign; /* In or before the root element. */
    const char *element;
} dialects[] = {
    {"schemas.microsoft.com/office/word/2003/wordml", "binData"},
    {"schemas.microsoft.com/office/2006/xmlPackage", "binaryData"},
    {"urn:oasis:names:tc:opendocument:xmlns:office", "binary-data"},
    {"ns.adobe.com/xdp/", "chunk"},
};

/* Moves past `start`, if that comes next, and then past `end`. */
static bool skip_between(cursor *in, const char *start, const char *end)
{
    if (!take_if(in, slice_of(start)))
        return false;
    cursor_find(in, end);
    cursor_skip(in, MIN(strlen(end), cursor_left(in)));
    return true;
}

/* What follows any declarations and comments. Empty unless it is markup. */
static slice start_of_root(cursor in)
{
    (void)(take_if(&in, BYTES("\xEF\xBB\xBF")) || take_if(&in, BYTES("\xFF\xFE")) ||
           take_if(&in, BYTES("\xFE\xFF")));
    do {
        while (ascii_is_space(peek_byte(&in)))
            cursor_skip(&in, 1);
    } while (skip_between(&in, "<?", "?>") || skip_between(&in, "<!--", "-->"));
    return peek_byte(&in) == '<' ? cursor_peek_some(&in, ROOT_WITHIN) : slice_of("");
}

static bool has_sign(slice root, size_t dialect)
{
    return find_bytes((const uint8_t *)root.text, root.length, dialects[dialect].sign) != NULL;
}

static bool is_utf16(cursor in)
{
    return take_if(&in, BYTES("\xFF\xFE<\0?\0")) || take_if(&in, BYTES("\xFE\xFF\0<\0?"));
}

static probe_answer probe(const candidate *file)
{
    if (has_magic(file, 0, BYTES("\xFF")) || has_magic(file, 0, BYTES("\xFE")))
        return maybe_if(is_utf16(file->bytes));
    int first = file->head.length ? (uint8_t)*file->head.text : 0;
    if (first != '<' && first != 0xEF && !ascii_is_space(first))
        return PROBE_NO;
    slice root = start_of_root(file->bytes);
    for (size_t i = 0; i < COUNT_OF(dialects); i++) {
        if (has_sign(root, i))
            return PROBE_MAYBE;
    }
    return PROBE_NO;
}

/* From just after an element's name: moves to its content. */
static bool enter_element(cursor *in)
{
    int after_name = peek_byte(in);
    cursor tag = cursor_at(*in, 0, MIN(cursor_left(in), LONGEST_TAG));
    if ((after_name != '>' && !ascii_is_space(after_name)) || !cursor_find(&tag, ">"))
        return false;
    in->at = tag.at + 1;
    while (ascii_is_space(peek_byte(in)))
        cursor_skip(in, 1);
    return true;
}

static cursor take_until(cursor *in, const char *end)
{
    cursor text = *in;
    cursor_find(in, end);
    text.end = in->at;
    return text;
}

/* An element's text, without comments and the marks of CDATA. The draft holds it if need be. */
static cursor take_text(cursor *in, member *draft)
{
    cursor text = take_until(in, "<");
    if (!slice_is(cursor_peek_some(in, strlen("<!")), "<!"))
        return text;
    for (; member_copy(draft, text); text = take_until(in, "<")) {
        if (take_if(in, BYTES("<![CDATA["))) {
            member_copy(draft, take_until(in, "]]>"));
            take_if(in, BYTES("]]>"));
        } else if (!skip_between(in, "<!--", "-->")) {
            break;
        }
    }
    return member_read(draft);
}

static void unpack_elements(unpacker *u, cursor in, const char *element, const ancestor *self)
{
    for (bool goes_on = true; goes_on && cursor_find(&in, element);) {
        int before_name = peek_byte(&(cursor){in.window, in.at - 1, in.end});
        cursor_skip(&in, strlen(element));
        if ((before_name != ':' && before_name != '<') || !enter_element(&in))
            continue;
        char name[48];
        snprintf(name, sizeof name, "%s at %lu", element, in.at);
        member draft;
        draft_open(u, &draft);
        cursor text = take_text(&in, &draft);
        goes_on = cursor_left(&text) == 0 || unpack_base64(u, &text, name, self);
        member_drop(&draft);
    }
}

static void unpack(const candidate *file, const ancestor *self)
{
    cursor text = file->bytes;
    member draft;
    draft_open(file->into, &draft);
    if (is_utf16(text)) {
        member_copy_without_nuls(&draft, text);
        text = member_read(&draft);
    }
    for (size_t i = 0; i < COUNT_OF(dialects); i++) {
        if (has_sign(start_of_root(text), i))
            unpack_elements(file->into, text, dialects[i].element, self);
    }
    member_drop(&draft);
}

const format xml_document_format = {"xml", "XML_WORD XML_XL XDP", probe, unpack,
                                    "Word 2003 XML, flat Office and OpenDocument files, and XDP"};
