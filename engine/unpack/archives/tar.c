/* tar archives. */
#include "engine/unpack/archive_reader.h"

enum { TAR_BLOCK = 512, TAR_CHECKSUM = 148, TAR_CHECKSUM_SIZE = 8 };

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

static probe_answer probe(const candidate *file)
{
    return archive_if(file->head.length >= TAR_BLOCK &&
                      is_tar_header((const uint8_t *)file->head.text));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"tar", archive_read_support_format_tar, .may_go_on = true,

                                          .hard_links_have_data = true, .has_sparse_files = true};
    read_every_entry(reader_for(file, self, &method));
}

const format tar_format = {"tar", "POSIX_TAR", probe, unpack, "tar archives"};
