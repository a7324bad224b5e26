/*
 * LHA archives. Each member has a header in one of four levels, which agree only up to the level's
 * own number. liblhasa's reader would take a header that it dislikes for the end of the archive.
 */
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/embedded.h"

enum { METHOD = 2, METHOD_SIZE = 5, PACKED_SIZE = 7, SIZE = 11, LEVEL = 20, COMMON_SIZE = 21 };

typedef struct {
    char method[METHOD_SIZE + 1];
    char name[256];
    uint64_t size;
    cursor data;
    bool is_beyond_doubt;
    bool has_wrong_sum;
} lha_entry;

/* Each is a type, a value, and the size of the next. */
static void take_extensions(cursor *in, size_t width, lha_entry *entry)
{
    enum { NAME = 1 };
    for (uint64_t size; (size = take_number(in, width, false)) > width &&
                        findings_go_on(in->window->report, 16);) {
        cursor extension = take_cursor(in, size - width);
        if (take_byte(&extension) == NAME)
            take_c_string(&extension, entry->name, sizeof entry->name);
    }
}

/* Levels 0 and 1 start with their size and a sum. Level 1 counts its extensions as data. */
static uint64_t take_short_header(cursor *in, unsigned level, lha_entry *entry)
{
    size_t size = take_byte(in);
    uint8_t sum = take_byte(in);
    cursor header = take_cursor(in, size);
    for (cursor bytes = header; cursor_left(&bytes);)
        sum -= take_byte(&bytes);
    cursor_skip(&header, COMMON_SIZE - METHOD);
    cursor name = take_cursor(&header, take_byte(&header));
    take_c_string(&name, entry->name, sizeof entry->name);
    entry->has_wrong_sum = sum != 0;
    entry->is_beyond_doubt = sum == 0 && !header.has_failed;
    if (header.has_failed)
        cursor_fail(in);
    if (level == 0 || in->has_failed)
        return 0;
    in->at -= sizeof(uint16_t);
    take_extensions(in, sizeof(uint16_t), entry);
    return in->at - header.end;
}

static void take_long_header(cursor *in, unsigned level, lha_entry *entry)
{
    enum { LEVEL_2_EXTENSIONS = 24, LEVEL_3_SIZE = 24, LEVEL_3_EXTENSIONS = 28 };
    size_t width = level == 2 ? sizeof(uint16_t) : sizeof(uint32_t);
    cursor size = cursor_from(*in, level == 2 ? 0 : LEVEL_3_SIZE);
    cursor header = take_cursor(in, take_number(&size, width, false));
    cursor_skip(&header, level == 2 ? LEVEL_2_EXTENSIONS : LEVEL_3_EXTENSIONS);
    if (header.has_failed)
        cursor_fail(in);
    take_extensions(&header, width, entry);
    entry->is_beyond_doubt = !header.has_failed && cursor_left(&header) <= 2 && *entry->name;
}

static bool has_method(const uint8_t *header)
{
    const uint8_t *method = header + METHOD;
    return method[0] == '-' && (method[1] == 'l' || method[1] == 'p') &&
           ascii_is_alnum(method[2]) && ascii_is_alnum(method[3]) && method[4] == '-' &&
           header[LEVEL] <= 3;
}

/* If only its data is cut short, it is taken, and `in` has failed. */
static bool take_entry(cursor *in, lha_entry *entry)
{
    const uint8_t *header = cursor_peek(in, COMMON_SIZE);
    if (!header || !has_method(header))
        return false;
    *entry = (lha_entry){.size = load32(header + SIZE)};
    memcpy(entry->method, header + METHOD, METHOD_SIZE);
    uint64_t packed_size = load32(header + PACKED_SIZE);
    unsigned level = header[LEVEL];
    if (level < 2)
        packed_size -= take_short_header(in, level, entry);
    else
        take_long_header(in, level, entry);
    bool has_header = !in->has_failed;
    entry->data = take_cursor(in, packed_size);
    return has_header;
}

uint64_t measure_lha(cursor from_start)
{
    cursor in = from_start;
    lha_entry entry;
    if (!take_entry(&in, &entry) || !entry.is_beyond_doubt || in.has_failed)
        return 0;
    while (findings_go_on(in.window->report, 64) && take_entry(&in, &entry))
        continue;
    return in.at - from_start.at;
}

static bool scan_entry(unpacker *u, lha_entry *entry, const ancestor *self)
{
    if (cursor_left(&entry->data) == 0 && entry->size == 0)
        return true;
    member m;
    if (!member_open(u, &m, *entry->name ? entry->name : "file without a name"))
        return false;
    m.stated.size = entry->size;
    m.stated.packed_size = cursor_left(&entry->data);
    member_expect(&m, entry->size);
    if (entry->has_wrong_sum)
        report_damage(u, "LHA", "a header has the wrong checksum");
    if (list_has_word("-lh0- -lz4- -pm0- -lhd-", slice_of(entry->method)))
        member_refer(&m, entry->data);
    else
        report_outcome(u, "LHA", member_decode_lha(&m, &entry->data, entry->method, entry->size));
    member_close(&m, self);
    return true;
}

static probe_answer probe(const candidate *file)
{
    return archive_if(file->head.length > COMMON_SIZE &&
                      has_method((const uint8_t *)file->head.text));
}

static void unpack(const candidate *file, const ancestor *self)
{
    cursor in = file->bytes;
    for (lha_entry entry; findings_go_on(file->into->report, 64) && take_entry(&in, &entry);) {
        if (!scan_entry(file->into, &entry, self))
            return;
    }
    /* It ends with a zero, which some writers leave out and others pad. */
    if (in.has_failed || (cursor_left(&in) > COMMON_SIZE && peek_byte(&in) != 0))
        report_damage(file->into, "LHA", "a header cannot be read");
    unpack_what_follows(file, measure_lha);
}

const format lha_format = {"lha", "LHA_LZH", probe, unpack, "LHA archives"};
