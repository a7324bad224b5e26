/* Containers that are recognised, so that they are not called clean, but that have no reader. */
#include "engine/unpack/format.h"

typedef struct {
    const char *name;
    int64_t offset; /* From the end, if it is negative. */
    slice magic;
    size_t second_offset; /* Of a further sign, for a magic that is short. */
    slice second_magic;
} known_container;

#define SIGN(literal)                \
    {                                \
        literal, sizeof(literal) - 1 \
    }

static const known_container known[] = {
    {"an ACE archive", 7, SIGN("**ACE**")},
    {"an ALZip archive", 0, SIGN("ALZ\1\x0A\0")},
    {"an EGG archive", 0, SIGN("EGGA\0\1")},
    {"a RAR archive of version 1.4", 0, SIGN("RE~^\7\0")},
    {"a StuffIt archive", 0, SIGN("SIT!"), 10, SIGN("rLau")},
    {"a StuffIt archive", 0, SIGN("StuffIt (c)1997")},
    {"a zoo archive", 20, SIGN("\xDC\xA7\xC4\xFD")},
    {"a ZPAQ archive", 0, SIGN("7kSt\xA0\x31\x83\xD3")},
    {"a Symbian installer", 8, SIGN("\x19\4\0\x10")},
    {"a Symbian installer", 0, SIGN("\x7A\x1A\x20\x10")},
    {"an Outlook mailbox (PST)", 0, SIGN("!BDN"), 8, SIGN("SM")},
    {"an Outlook mailbox (OST)", 0, SIGN("!BDN"), 8, SIGN("SO")},
    {"a Windows image (WIM)", 0, SIGN("MSWIM\0\0\0")},
    {"an Apple disk image (DMG)", -512, SIGN("koly\0\0\0\4\0\0\2\0")},
    {"a VHDX disk image", 0, SIGN("vhdxfile"), 65536, SIGN("head")},
    {"a VMDK disk image", 0, SIGN("KDMV"), 5, SIGN("\0\0\0")},
    {"a VirtualBox disk image", 64, SIGN("\x7F\x10\xDA\xBE")},
    {"a QCOW disk image", 0, SIGN("QFI\xFB\0\0\0")},
    {"an NTFS file system", 3, SIGN("NTFS    "), 510, SIGN("\x55\xAA")},
    {"an exFAT file system", 3, SIGN("EXFAT   "), 510, SIGN("\x55\xAA")},
    {"a ReFS file system", 3, SIGN("ReFS\0\0\0\0"), 16, SIGN("FSRS")},
    {"an HFS+ file system", 1024, SIGN("H+\0\4")},
    {"an HFS+ file system", 1024, SIGN("HX\0\5")},
    {"an APFS file system", 24, SIGN("\1\0\0\x80\0\0\0\0NXSB")},
    {"an ext2, ext3 or ext4 file system", 1080, SIGN("\x53\xEF"), 1096, SIGN("\0\0\0\0\1\0\0\0")},
    {"an XFS file system", 0, SIGN("XFSB\0\0")},
    {"a SquashFS file system", 0, SIGN("hsqs"), 29, SIGN("\0")},
    {"a cramfs file system", 0, SIGN("\x45\x3D\xCD\x28"), 16, SIGN("Compressed ROMFS")},
};

static const known_container locked[] = {
    {"LUKS", 0, SIGN("LUKS\xBA\xBE\0")},
    {"BitLocker", 3, SIGN("-FVE-FS-"), 510, SIGN("\x55\xAA")},
    {"an Apple disk image", 0, SIGN("encrcdsa\0\0\0")},
};

static bool has_sign(cursor file, int64_t offset, slice magic)
{
    cursor_skip(&file, offset < 0 ? cursor_left(&file) + (uint64_t)offset : (uint64_t)offset);
    return take_if(&file, magic);
}

static const char *find_among(const known_container *list, size_t count, cursor file)
{
    for (const known_container *row = list; row < list + count; row++) {
        if (has_sign(file, row->offset, row->magic) &&
            (!row->second_magic.length ||
             has_sign(file, (int64_t)row->second_offset, row->second_magic)))
            return row->name;
    }
    return NULL;
}

/* Its magic may be all that is true of it, so whatever else it is gets unpacked too. */
static probe_answer probe(const candidate *file)
{
    return maybe_if(find_among(known, COUNT_OF(known), file->bytes) ||
                    find_among(locked, COUNT_OF(locked), file->bytes));
}

static void unpack(const candidate *file, const ancestor *self)
{
    (void)self;
    const char *name = find_among(known, COUNT_OF(known), file->bytes);
    if (name)
        report_unsupported(file->into, "%s", name);
    else
        report_encrypted(file->into, SIGSIFT_UNREAD_ENCRYPTED_OTHER);
}

const format unsupported_format = {
    "unsupported", NULL, probe, unpack,
    "Always `incomplete`: ACE, ALZip, EGG, StuffIt, zoo, ZPAQ, Symbian, PST, WIM, DMG, VHDX, VMDK, "
    "VDI, QCOW, NTFS, exFAT, ReFS, HFS+, APFS, ext4, XFS, SquashFS, cramfs, LUKS and BitLocker"};

/* libarchive would start another program for these. */
static probe_answer probe_lzop(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("\x89LZO\0\r\n\x1A\n")));
}

static probe_answer probe_lrzip(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("LRZI\0")));
}

static probe_answer probe_grzip(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("GRZipII\0")));
}

static void refuse(const candidate *file, const ancestor *self)
{
    report_unsupported(file->into, "%s compression", self->name);
}

const format lzop_format = {"lzop", NULL, probe_lzop, refuse, "Always `incomplete`"};
const format lrzip_format = {"lrzip", NULL, probe_lrzip, refuse, "Always `incomplete`"};
const format grzip_format = {"grzip", NULL, probe_grzip, refuse, "Always `incomplete`"};
