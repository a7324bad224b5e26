/* Turns the data of one entry into a member. */
#include <stdio.h>

#include "engine/unpack/archive_reader.h"
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/zip/zip.h"

enum {
    IMPLODED = 6,
    DEFLATED = 8,
    DEFLATED_64 = 9,
    BZIP2 = 12,
    LZMA = 14,
    OLD_ZSTD = 20,
    ZSTD = 93,
    XZ = 95,
    PPMD = 98,
    AES = 99,
    LONGEST_NAME = 1024,
};

bool is_known_zip_method(uint16_t method)
{
    return method <= OLD_ZSTD || (method >= ZSTD && method <= AES);
}

/* Without a directory, only the record after it says how long it is. */
static uint64_t late_size_of_stored(cursor data)
{
    enum { BEFORE_SIZE = 8 };
    for (cursor in = data; cursor_find(&in, "PK\7\10"); cursor_skip(&in, 1)) {
        cursor field = cursor_from(in, BEFORE_SIZE);
        if (take_le32(&field) == (uint32_t)(in.at - data.at))
            return in.at - data.at;
    }
    return cursor_left(&data);
}

static decode_outcome refer_to_stored(member *m, cursor *in, const zip_entry *entry)
{
    bool is_late = (entry->flags & ZIP_HAS_LATE_SIZES) && entry->packed_size == UNSTATED;
    member_refer(m, take_cursor(in, is_late ? late_size_of_stored(*in) : entry->packed_size));
    return in->has_failed ? DECODE_CUT_SHORT : DECODED;
}

static decode_outcome decode_lzma(member *m, cursor *in, const zip_entry *entry)
{
    enum { MARKS_ITS_END = 2 };
    uint8_t properties[LZMA_PROPERTIES_SIZE] = {0};
    cursor_skip(in, sizeof(uint32_t)); /* A version, and the size of the properties. */
    take_copy(in, properties, sizeof properties);
    return member_decode_lzma(m, in, properties,
                              entry->flags & MARKS_ITS_END ? UNSTATED : entry->size);
}

/* libarchive has PPMd only within a zip, so it is shown one whose only header is made up. */
static decode_outcome decode_with_libarchive(member *m, cursor *in, const zip_entry *entry)
{
    static const archive_method bzip2 = {"zip", .filter = ARCHIVE_FILTER_BZIP2};
    static const archive_method zstd = {"zip", .filter = ARCHIVE_FILTER_ZSTD};
    static const archive_method zip = {"zip", archive_read_support_format_zip_streamable,
                                       .ignores_checksums = true};
    enum { SIZES = 18 };
    char header[] = "PK\3\4\x3F\0\0\0\x62\0\0\0\0\0\0\0\0\0........\1\0\0\0a";
    uint64_t size = MIN(entry->packed_size, cursor_left(in));
    memcpy(header + SIZES, (uint32_t[]){(uint32_t)size, (uint32_t)entry->size},
           2 * sizeof(uint32_t));
    archive_reader r = {m->of, entry->method == BZIP2 ? &bzip2 : &zstd,
                        .bytes = cursor_blob(cursor_at(*in, 0, size))};
    if (entry->method == PPMD) {
        r.method = &zip;
        r.made_up_start = BYTES(header);
    }
    uint64_t taken = member_decompress(m, r);
    cursor_skip(in, MIN(taken, size));
    return DECODED; /* Or else it has been reported. */
}

/* Compressed data marks its own end, and some extractors read on to that whatever the sizes say. */
static decode_outcome decode(member *m, cursor *in, const zip_entry *entry)
{
    switch (entry->method) {
    case ZIP_STORED:
        return refer_to_stored(m, in, entry);
    case DEFLATED:
        return member_inflate(m, in, RAW_DEFLATE);
    case DEFLATED_64:
        return member_inflate_dialect(m, in, DEFLATE64);
    case IMPLODED:
        return member_explode(m, in, entry->flags, entry->size);
    case LZMA:
        return decode_lzma(m, in, entry);
    case XZ:
        return member_decode_xz(m, in);
    case BZIP2:
    case OLD_ZSTD:
    case ZSTD:
    case PPMD:
        return decode_with_libarchive(m, in, entry);
    default:
        report_unsupported(m->of, "zip method %u", entry->method);
        return DECODE_STOPPED;
    }
}

static void copy_name(cursor name, uint64_t position, char into[LONGEST_NAME + 1])
{
    size_t length = MIN(cursor_left(&name), LONGEST_NAME);
    cursor_skip(&name, cursor_left(&name) - length);
    for (size_t i = 0; i < length; i++) {
        uint8_t byte = take_byte(&name);
        into[i] = (char)(byte ? byte : '?');
    }
    into[length] = '\0';
    if (length == 0)
        snprintf(into, LONGEST_NAME, "entry %lu", position);
}

/* No deflate data can start with the signature of a zip's record, though it can with "PK". */
static bool has_no_data(cursor in, const zip_entry *entry)
{
    enum { HIGHEST_KIND = 8 };
    bool is_at_record = take_if(&in, BYTES("PK")) && take_le16(&in) >> 8 <= HIGHEST_KIND;
    return entry->packed_size == 0 && (is_at_record || cursor_left(&in) == 0);
}

bool is_zip_folder(cursor in, const zip_entry *entry)
{
    cursor last = cursor_from(entry->name, cursor_left(&entry->name) - 1);
    return peek_byte(&last) == '/' &&
           (has_no_data(in, entry) || (entry->size == 0 && entry->packed_size <= 2));
}

bool scan_zip_entry(unpacker *u, cursor *in, const zip_entry *entry, uint64_t position,
                    certainty how_sure, const ancestor *self)
{
    char name[LONGEST_NAME + 1];
    copy_name(entry->name, position, name);
    member m;
    if (!member_open(u, &m, name))
        return false;
    m.stated = (entry_facts){entry->size, entry->packed_size,      entry->crc,
                             position,    m.stated.container_size, entry->flags & ZIP_IS_ENCRYPTED};
    if (m.stated.is_encrypted) {
        report_encrypted(u, SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE);
    } else if (!has_no_data(*in, entry)) {
        member_expect(&m, entry->size == UNSTATED ? 0 : entry->size);
        decode_outcome outcome = decode(&m, in, entry);
        cursor written = member_read(&m);
        /* Some writers leave out the end of the data, and some the data of an empty file. */
        bool is_whole =
            cursor_left(&written) == entry->size && (entry->size || entry->packed_size <= 2);
        bool runs_to_the_end = outcome == DECODE_CUT_SHORT && entry->method != ZIP_STORED &&
                               cursor_left(&written) > KIB;
        if (!is_whole &&
            (how_sure == SURELY_AN_ENTRY || (how_sure == MAYBE_AN_ENTRY && runs_to_the_end)))
            report_outcome(u, "zip", outcome);
    }
    member_close(&m, self);
    return !u->report->stopped;
}
