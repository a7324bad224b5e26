/* ARJ archives. The first header is the archive's own, and an empty one ends it. */
#include <zlib.h>

#include "engine/unpack/codecs/bits.h"
#include "engine/unpack/embedded.h"

#define MAGIC BYTES("\x60\xEA")

enum { SHORTEST_HEADER = 30, LONGEST_HEADER = 2600 };
enum { IS_ENCRYPTED = 1, IS_SPLIT = 4 | 8 };
enum { STORED = 0, FASTEST = 4 };

typedef struct {
    bool has_right_checksum;
    unsigned flags;
    unsigned method;
    uint64_t packed_size;
    uint64_t size;
    uint64_t crc;
    cursor name;
} arj_header;

/* False at the end. At damage, `in` has failed too. */
static bool take_header(cursor *in, arj_header *header)
{
    enum { FLAGS = 4, METHOD = 5, PACKED_SIZE = 12, SIZE = 16, CRC = 20 };
    size_t size = take_if(in, MAGIC) ? take_le16(in) : LONGEST_HEADER + 1;
    if (size == 0)
        return false;
    cursor fields = *in;
    const uint8_t *bytes = size >= SHORTEST_HEADER && size <= LONGEST_HEADER
                               ? take_bytes(in, size + sizeof(uint32_t))
                               : NULL;
    if (!bytes || bytes[0] < SHORTEST_HEADER || bytes[0] > size) {
        cursor_fail(in);
        return false;
    }
    *header = (arj_header){crc32(0, bytes, (unsigned)size) == load32(bytes + size),
                           bytes[FLAGS],
                           bytes[METHOD],
                           load32(bytes + PACKED_SIZE),
                           load32(bytes + SIZE),
                           load32(bytes + CRC),
                           cursor_at(fields, bytes[0], size - bytes[0])};
    for (uint64_t extension; (extension = take_le16(in));)
        cursor_skip(in, extension + sizeof(uint32_t));
    return !in->has_failed;
}

uint64_t measure_arj(cursor from_start)
{
    cursor in = from_start;
    arj_header header;
    if (!take_header(&in, &header) || !header.has_right_checksum)
        return 0;
    while (findings_go_on(in.window->report, 64) && take_header(&in, &header))
        cursor_skip(&in, header.packed_size);
    return in.at - from_start.at;
}

/* A run of ones says how many bits the number has, and each width starts where the last ended. */
static uint32_t take_widening_number(bit_reader *b, unsigned width, unsigned widest)
{
    uint32_t base = 0;
    for (; width < widest && take_bits(b, 1); width++)
        base += 1U << width;
    return base + take_bits(b, width);
}

static decode_outcome decode_fastest(member *m, cursor *in, uint64_t size)
{
    history out = {m};
    bit_reader b = {in, .is_high_bit_first = true};
    while (out.size < size && may_decode_more(m, in)) {
        uint32_t length = take_widening_number(&b, 0, 7);
        if (length == 0)
            history_put(&out, (uint8_t)take_bits(&b, 8));
        else
            history_repeat(&out, take_widening_number(&b, 9, 13) + 1,
                           MIN(length + 2, size - out.size));
    }
    return outcome_of(m, in, true);
}

static void decode(member *m, cursor data, const arj_header *header)
{
    if (header->flags & IS_ENCRYPTED)
        report_encrypted(m->of, SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE);
    else if (header->method == STORED || cursor_left(&data) == 0)
        member_refer(m, data);
    else if (header->method < FASTEST) /* These differ from LHA's only in reaching less far back. */
        report_outcome(m->of, "ARJ", member_decode_lha(m, &data, "-lh7-", header->size));
    else if (header->method == FASTEST)
        report_outcome(m->of, "ARJ", decode_fastest(m, &data, header->size));
    else
        report_unsupported(m->of, "ARJ method %u", header->method);
    if (header->flags & IS_SPLIT)
        report_damage(m->of, "ARJ", "it is one volume of several");
}

static bool scan_entry(unpacker *u, cursor data, arj_header *header, const ancestor *self)
{
    char name[LONGEST_HEADER];
    take_c_string(&header->name, name, sizeof name);
    member m;
    if (!member_open(u, &m, *name ? name : "file without a name"))
        return false;
    m.stated.size = header->size;
    m.stated.packed_size = header->packed_size;
    m.stated.crc = header->crc;
    m.stated.is_encrypted = header->flags & IS_ENCRYPTED;
    member_expect(&m, header->size);
    decode(&m, data, header);
    member_close(&m, self);
    return true;
}

static probe_answer probe(const candidate *file)
{
    cursor in = file->bytes;
    arj_header header;
    /* With so short a magic, either the checksum must be right or a second header follow. */
    return archive_if(has_magic(file, 0, MAGIC) && take_header(&in, &header) &&
                      (header.has_right_checksum || take_header(&in, &header)));
}

static void unpack(const candidate *file, const ancestor *self)
{
    cursor in = file->bytes;
    arj_header header;
    take_header(&in, &header);
    while (cursor_left(&in) && take_header(&in, &header)) {
        if (!scan_entry(file->into, take_cursor(&in, header.packed_size), &header, self))
            return;
    }
    if (in.has_failed)
        report_damage(file->into, "ARJ", "a header cannot be read");
    unpack_what_follows(file, measure_arj);
}

const format arj_format = {"arj", "ARJ ARJSFX", probe, unpack, "ARJ archives"};
