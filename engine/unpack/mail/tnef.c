/*
 * winmail.dat, as MS-OXTNEF describes it: a run of attributes. An attachment's bytes are one
 * attribute, or else one of the MAPI properties within another. Those hold the body too.
 */
#include "engine/unpack/decode.h"
#include "engine/unpack/format.h"

enum {
    HEADER_SIZE = 6,
    ATTRIBUTE_HEADER_SIZE = 9,
    ATTRIBUTE_BODY = 0x800C,
    ATTRIBUTE_DATA = 0x800F,
    ATTRIBUTE_TITLE = 0x8010,
    ATTRIBUTE_NEW_ATTACHMENT = 0x9002,
    ATTRIBUTE_MESSAGE_PROPERTIES = 0x9003,
    ATTRIBUTE_ATTACHMENT_PROPERTIES = 0x9005,

    PROPERTY_RTF_BODY = 0x1009,
    PROPERTY_HTML_BODY = 0x1013,
    PROPERTY_DATA = 0x3701,
    FIRST_NAMED_PROPERTY = 0x8000,

    TYPE_OBJECT = 0x0D,
    HAS_MANY_VALUES = 0x1000,
    GUID_SIZE = 16,
};

typedef struct {
    unpacker *into;
    const ancestor *self;
    char title[256];
    bool must_stop;
} message;

/* False at the end. Some senders add a line break there. */
static bool take_attribute(cursor *in, uint16_t *id, cursor *value)
{
    if (cursor_left(in) < ATTRIBUTE_HEADER_SIZE)
        return false;
    take_byte(in); /* Whether it belongs to the message or an attachment. */
    *id = (uint16_t)take_le32(in);
    *value = take_cursor(in, take_le32(in));
    cursor_skip(in, MIN(cursor_left(in), sizeof(uint16_t))); /* A checksum. */
    return findings_go_on(in->window->report, ATTRIBUTE_HEADER_SIZE);
}

/* An attachment's title may come after its bytes. */
static void find_title(message *m, cursor in)
{
    m->title[0] = '\0';
    uint16_t id;
    for (cursor value; take_attribute(&in, &id, &value) && id != ATTRIBUTE_NEW_ATTACHMENT;) {
        if (id == ATTRIBUTE_TITLE)
            take_c_string(&value, m->title, sizeof m->title);
    }
}

static void scan_value(message *m, cursor value, const char *name)
{
    m->must_stop |= !scan_stored(m->into, value, *name ? name : "attachment", m->self);
}

static cursor take_padded(cursor *in)
{
    uint32_t size = take_le32(in);
    cursor value = take_cursor(in, size);
    cursor_skip(in, MIN(round_up(size, 4) - size, cursor_left(in)));
    return value;
}

/* With its padding; or 0 if each value states its own. */
static size_t fixed_size_of(uint16_t type)
{
    switch (type) {
    case TYPE_OBJECT:
    case 0x1E: /* Text, text in UTF-16, and bytes. */
    case 0x1F:
    case 0x102:
        return 0;
    case 0x05: /* Long numbers, money and times. */
    case 0x06:
    case 0x07:
    case 0x14:
    case 0x40:
        return sizeof(uint64_t);
    case 0x48:
        return GUID_SIZE;
    default:
        return sizeof(uint32_t);
    }
}

static void skip_property_name(cursor *in)
{
    cursor_skip(in, GUID_SIZE);
    bool is_text = take_le32(in) != 0;
    if (is_text)
        take_padded(in);
    else
        take_le32(in);
}

static void read_property(message *m, cursor *in)
{
    uint16_t type = take_le16(in);
    uint16_t id = take_le16(in);
    if (id >= FIRST_NAMED_PROPERTY)
        skip_property_name(in);
    size_t size = fixed_size_of(type & (uint16_t)~HAS_MANY_VALUES);
    uint32_t count = size == 0 || (type & HAS_MANY_VALUES) ? take_le32(in) : 1;
    if (size) {
        cursor_skip(in, count * size);
        return;
    }
    for (; count && !in->has_failed && !m->must_stop; count--) {
        cursor value = take_padded(in);
        if (id == PROPERTY_DATA)
            scan_value(m, cursor_from(value, type == TYPE_OBJECT ? GUID_SIZE : 0), m->title);
        else if (id == PROPERTY_RTF_BODY || id == PROPERTY_HTML_BODY)
            scan_value(m, value, "body");
    }
}

static void read_properties(message *m, cursor in)
{
    for (uint32_t count = take_le32(&in); count && cursor_left(&in) && !m->must_stop; count--)
        read_property(m, &in);
    if (in.has_failed)
        report_damage(m->into, "TNEF", "its properties cannot be read");
}

static probe_answer probe(const candidate *file)
{
    return document_if(has_magic(file, 0, BYTES("\x78\x9F\x3E\x22")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    message m = {file->into, self};
    cursor in = cursor_from(file->bytes, HEADER_SIZE);
    uint16_t id;
    for (cursor value; !m.must_stop && take_attribute(&in, &id, &value);) {
        if (id == ATTRIBUTE_NEW_ATTACHMENT)
            find_title(&m, in);
        else if (id == ATTRIBUTE_DATA)
            scan_value(&m, value, m.title);
        else if (id == ATTRIBUTE_BODY)
            scan_value(&m, value, "body");
        else if (id == ATTRIBUTE_MESSAGE_PROPERTIES || id == ATTRIBUTE_ATTACHMENT_PROPERTIES)
            read_properties(&m, value);
    }
    if (in.has_failed)
        report_damage(file->into, "TNEF", "it is cut short");
}

const format tnef_format = {"tnef", "TNEF", probe, unpack, "Outlook's `winmail.dat`"};
