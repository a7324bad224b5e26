/* Documents that are one XML file carry their pictures, objects and macros in base64 elements. */
#include <stdio.h>

#include "engine/unpack/format.h"
#include "engine/unpack/text/base64.h"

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

static bool has_sign(slice head, size_t dialect)
{
    size_t size = MIN(head.length, ROOT_WITHIN);
    return find_bytes((const uint8_t *)head.text, size, dialects[dialect].sign) != NULL;
}

static probe_answer probe(const candidate *file)
{
    slice head = file->head;
    slice_take(&head, "\xEF\xBB\xBF");
    if (!slice_starts_with(head, "<"))
        return PROBE_NO;
    for (size_t i = 0; i < COUNT_OF(dialects); i++) {
        if (has_sign(head, i))
            return PROBE_MAYBE;
    }
    return PROBE_NO;
}

/* From just after an element's name: moves to its content, if that is base64. */
static bool enter_element(cursor *in)
{
    int after_name = peek_byte(in);
    cursor tag = cursor_at(*in, 0, MIN(cursor_left(in), LONGEST_TAG));
    if ((after_name != '>' && !ascii_is_space(after_name)) || !cursor_find(&tag, ">"))
        return false;
    in->at = tag.at + 1;
    while (ascii_is_space(peek_byte(in)))
        cursor_skip(in, 1);
    return is_base64_digit((uint32_t)peek_byte(in));
}

static void unpack_elements(const candidate *file, const char *element, const ancestor *self)
{
    for (cursor in = file->bytes; cursor_find(&in, element);) {
        int before_name = peek_byte(&(cursor){in.window, in.at - 1, in.end});
        cursor_skip(&in, strlen(element));
        if ((before_name != ':' && before_name != '<') || !enter_element(&in))
            continue;
        char name[48];
        snprintf(name, sizeof name, "%s at %lu", element, in.at);
        if (!unpack_base64(file->into, &in, name, self))
            return;
    }
}

static void unpack(const candidate *file, const ancestor *self)
{
    for (size_t i = 0; i < COUNT_OF(dialects); i++) {
        if (has_sign(cursor_peek_some(&file->bytes, ROOT_WITHIN), i))
            unpack_elements(file, dialects[i].element, self);
    }
}

const format xml_document_format = {"xml", "XML_WORD XML_XL XDP", probe, unpack,
                                    "Word 2003 XML, flat Office and OpenDocument files, and XDP"};
