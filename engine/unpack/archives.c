#include "engine/unpack/archives.h"

enum { TAR_BLOCK = 512, TAR_CHECKSUM = 148, TAR_CHECKSUM_SIZE = 8, WORTH_SALVAGING = 1 << 20 };

typedef struct {
    uint16_t offset;
    uint8_t size;
    char bytes[9];
    archive_format_info format;
} known_format;

#define MAGIC(offset, bytes) offset, sizeof(bytes) - 1, bytes
#define COMPRESSION(name, type, code)                                  \
    {                                                                  \
        name, type, .filter = ARCHIVE_FILTER_##code, .may_go_on = true \
    }

static const known_format known_formats[] = {
    {MAGIC(0, "\x1F\x8B\x08"), COMPRESSION("gzip", CONTAINER_GZIP, GZIP)},
    {MAGIC(4, "1AY&SY"), COMPRESSION("bzip2", CONTAINER_BZIP2, BZIP2)},
    {MAGIC(4, "\x17\x72\x45\x38\x50\x90"), COMPRESSION("bzip2", CONTAINER_BZIP2, BZIP2)},
    {MAGIC(0, "\3757zXZ\0"), COMPRESSION("xz", CONTAINER_XZ, XZ)},
    {MAGIC(0, "\x28\xB5\x2F\xFD"), COMPRESSION("zstd", CONTAINER_OTHER, ZSTD)},
    {MAGIC(1, "\x2A\x4D\x18"), COMPRESSION("zstd", CONTAINER_OTHER, ZSTD)},
    {MAGIC(0, "\x04\x22\x4D\x18"), COMPRESSION("lz4", CONTAINER_OTHER, LZ4)},
    {MAGIC(0, "\x02\x21\x4C\x18"), COMPRESSION("lz4", CONTAINER_OTHER, LZ4)},
    {MAGIC(0, "LZIP\x01"), COMPRESSION("lzip", CONTAINER_OTHER, LZIP)},
    {MAGIC(0, "\x1F\x9D"), COMPRESSION("compress", CONTAINER_OTHER, COMPRESS)},
    {MAGIC(0, "\xED\xAB\xEE\xDB"), {"RPM", CONTAINER_OTHER, .filter = ARCHIVE_FILTER_RPM}},
    {MAGIC(0, "\x5D\0"),
     {"lzma", CONTAINER_OTHER, .filter = ARCHIVE_FILTER_LZMA, .is_a_guess = true}},
    {MAGIC(0, "7z\xBC\xAF\x27\x1C"), {"7z", CONTAINER_7Z, archive_read_support_format_7zip}},
    {MAGIC(0, "Rar!\x1A\x07\0"), {"RAR", CONTAINER_RAR, archive_read_support_format_rar}},
    {MAGIC(0, "Rar!\x1A\x07\x01\0"), {"RAR", CONTAINER_RAR, archive_read_support_format_rar5}},
    {MAGIC(0, "MSCF\0\0\0\0"), {"CAB", CONTAINER_CAB, archive_read_support_format_cab}},
    {MAGIC(0, "!<arch>\n"), {"ar", CONTAINER_OTHER, archive_read_support_format_ar}},
    {MAGIC(0, "07070"),
     {"cpio", CONTAINER_CPIO, archive_read_support_format_cpio, .is_a_guess = true,
      .may_go_on = true}},
    {MAGIC(0, "\xC7\x71"),
     {"cpio", CONTAINER_CPIO, archive_read_support_format_cpio, .is_a_guess = true,
      .may_go_on = true}},
    {MAGIC(0, "\x71\xC7"),
     {"cpio", CONTAINER_CPIO, archive_read_support_format_cpio, .is_a_guess = true,
      .may_go_on = true}},
    {MAGIC(32768, "\001CD001\001"), {"ISO", CONTAINER_ISO, archive_read_support_format_iso9660}},
    {MAGIC(32768, "\000CD001\001"), {"ISO", CONTAINER_ISO, archive_read_support_format_iso9660}},
    /* libarchive would start a program for these. */
    {MAGIC(0, "\x89LZO\0\r\n\x1A\n"), {"lzop", CONTAINER_OTHER}},
    {MAGIC(0, "LRZI\0"), {"lrzip", CONTAINER_OTHER}},
    {MAGIC(0, "GRZipII\0"), {"grzip", CONTAINER_OTHER}},
};

/* Old tars have no magic, and a member's name may look like any other. So go by the checksum. */
static bool is_tar_header(const uint8_t *block)
{
    const uint8_t *digit = block + TAR_CHECKSUM;
    const uint8_t *end = digit + TAR_CHECKSUM_SIZE;
    unsigned stated = 0;
    while (digit < end && *digit == ' ')
        digit++;
    for (; digit < end && *digit >= '0' && *digit <= '7'; digit++)
        stated = stated * 8 + (*digit - '0');
    unsigned sum = 0;
    for (size_t i = 0; stated >= ' ' * TAR_CHECKSUM_SIZE && i < TAR_BLOCK; i++)
        sum += i - TAR_CHECKSUM < TAR_CHECKSUM_SIZE ? ' ' : block[i];
    return stated && (sum == stated || memcmp(block + 257, "ustar", 5) == 0) &&
           memchr(block, 0, TAR_BLOCK);
}

/* The dictionary has 2^n or 3 * 2^n bytes, and the size is unknown or of this world. */
static bool is_lzma_header(const uint8_t *head, size_t size)
{
    enum { DICTIONARY = 1, STATED_SIZE = 5, HEADER_SIZE = 13 };
    uint32_t dictionary = size > HEADER_SIZE ? load32(head + DICTIONARY) : 0;
    return dictionary >= 4 * KIB && dictionary >> __builtin_ctz(dictionary) <= 3 &&
           head[HEADER_SIZE] == 0 && load64(head + STATED_SIZE) + 1 <= (uint64_t)1 << 40 &&
           load64(head + STATED_SIZE) != 0;
}

/* Where the magic alone would claim one in some thousands of ordinary files. */
static bool rest_of_header_fits(const known_format *known, const uint8_t *head, size_t size)
{
    enum { CPIO_NAME_SIZE = 20, CPIO_NAME = 26 };
    if (known->format.type == CONTAINER_BZIP2)
        return memcmp(head, "BZh", 3) == 0;
    if (known->format.filter == ARCHIVE_FILTER_LZMA)
        return is_lzma_header(head, size);
    if (known->format.filter == ARCHIVE_FILTER_COMPRESS) /* Its codes have 9 to 16 bits. */
        return size > 3 && (head[2] & 0x7F) >= 9 && (head[2] & 0x7F) <= 16;
    if (known->offset == 1) /* A frame for zstd to skip. */
        return head[0] >> 4 == 5;
    if (known->size > 2)
        return true;
    if (size <= CPIO_NAME)
        return false;
    size_t stated = head[0] == 0xC7 ? load16(head + CPIO_NAME_SIZE)
                                    : __builtin_bswap16(load16(head + CPIO_NAME_SIZE));
    return stated > 1 && strnlen((const char *)head + CPIO_NAME, size - CPIO_NAME) == stated - 1;
}

const archive_format_info *archive_format_of(const uint8_t *head, size_t size)
{
    static const archive_format_info tar = {"tar", CONTAINER_TAR, archive_read_support_format_tar,
                                            .may_go_on = true};
    if (size >= TAR_BLOCK && is_tar_header(head))
        return &tar;
    for (const known_format *known = known_formats; known < known_formats + COUNT_OF(known_formats);
         known++) {
        if (size >= (size_t)known->offset + known->size &&
            head[known->offset] == (uint8_t)known->bytes[0] &&
            memcmp(head + known->offset, known->bytes, known->size) == 0 &&
            rest_of_header_fits(known, head, size))
            return &known->format;
    }
    return NULL;
}

static bool skip_zeros(void *user, const uint8_t *bytes, size_t size)
{
    size_t zeros = 0;
    while (zeros < size && bytes[zeros] == 0)
        zeros++;
    *(uint64_t *)user += zeros;
    return zeros == size;
}

/* Such as the compressed second half of an initramfs, or a second tar. */
static void scan_remainder(unpacker *u, blob bytes, uint64_t end, const ancestor *container)
{
    member rest;
    if (end >= bytes.size ||
        blob_each_chunk(&bytes, end, bytes.size - end, u->room, u->report, skip_zeros, &end) ||
        !member_open(u, &rest, "(after the end)"))
        return;
    u->inspect(u, blob_from(bytes, end), container);
    member_close(&rest, container);
}

static void read_all(archive_reader r)
{
    r.is_quiet = r.format->is_a_guess || r.options;
    if (reader_open(&r)) {
        bool is_whole = true;
        while (is_whole && reader_next(&r))
            is_whole = reader_scan_entry(&r);
        if (is_whole && r.format->may_go_on && r.entries)
            scan_remainder(r.into, r.bytes, reader_offset(&r), &r.self);
    }
    reader_close(&r);
}

/* An ISO image may have several trees of names, and a file need not be in all of them. */
static void read_every_tree(archive_reader r)
{
    map seen = {0};
    r.seen = &seen;
    read_all(r);
    r.options = "iso9660:!joliet";
    read_all(r);
    r.options = "iso9660:!rockridge";
    read_all(r);
    map_free(&seen);
}

void unpack_archive(unpacker *u, const archive_format_info *format, blob bytes,
                    const ancestor *parent)
{
    if (!format->enable && !format->filter) {
        report_damage(u, format->name, NULL);
        return;
    }
    archive_reader r = {u, format, {format->type, parent}, bytes};
    if (format->type == CONTAINER_ISO) {
        read_every_tree(r);
        return;
    }
    uint64_t members = u->members;
    read_all(r);
    /* libarchive gives nothing of a small gzip without its trailer, but does not check a false one.
     */
    if (format->type == CONTAINER_GZIP && u->members == members && bytes.size < WORTH_SALVAGING) {
        r.padding = 16;
        read_all(r);
    }
}
