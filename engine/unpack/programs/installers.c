/* Installers that have no unpacker here. Each is known by the start of the data that it carries. */
#include <zlib.h>

#include "engine/unpack/embedded.h"

/* Its name and version fill 64 bytes. Then comes the checksum of the next header's five bytes. */
uint64_t measure_inno_setup(cursor from_start)
{
    enum { NAME_SIZE = 64, HEADER_SIZE = 5, LONGEST_GAP = 64 };
    /* Versions from 6.5 on have a record about encryption between them. */
    for (size_t gap = 0; gap <= LONGEST_GAP; gap++) {
        cursor in = cursor_from(from_start, NAME_SIZE + gap);
        uint32_t checksum = take_le32(&in);
        const uint8_t *header = take_bytes(&in, HEADER_SIZE);
        if (header && checksum == crc32(0, header, HEADER_SIZE))
            return NAME_SIZE;
    }
    return 0;
}

/* One of its cabinets: a version, a volume, and where the description of its files lies. */
uint64_t measure_installshield(cursor from_start)
{
    enum { HEADER_SIZE = 20, USUAL_DESCRIPTION = 0x200 };
    const uint8_t *header = cursor_peek(&from_start, HEADER_SIZE);
    return header && header[7] - 1U < 4 && load32(header + 12) == USUAL_DESCRIPTION ? HEADER_SIZE
                                                                                    : 0;
}

/* Its archive ends in the sizes of the whole and of its list, which comes just before. */
uint64_t measure_pyinstaller(cursor from_start)
{
    enum { MAGIC_SIZE = 8 };
    cursor in = cursor_from(from_start, MAGIC_SIZE);
    uint64_t size = take_number(&in, sizeof(uint32_t), true);
    uint64_t list_end = take_number(&in, sizeof(uint32_t), true);
    list_end += take_number(&in, sizeof(uint32_t), true);
    return list_end && list_end <= from_start.at && (size - list_end == 24 || size - list_end == 88)
               ? MAGIC_SIZE
               : 0;
}

/* Others put their files after the program, behind their name. It may follow a debugger's record.
 */
static const char *installer_after(const candidate *file)
{
    enum { NAME_WITHIN = 1024 };
    static const struct {
        const char *sign;
        const char *name;
    } installers[] = {
        {"InstallShield", "InstallShield"},
        {"ISSetupStream", "InstallShield"},
        {"\xE0\xE1\xE2\xE3\xE4\xE5\xE6\xE7", "Setup Factory"},
        {"wwgT)H", "Clickteam Install Creator"},
        {"Smart Install Maker v", "Smart Install Maker"},
    };
    for (size_t i = 0; i < COUNT_OF(installers); i++) {
        cursor appended = cursor_from(file->bytes, file->layout->end);
        appended.end = MIN(appended.end, appended.at + NAME_WITHIN);
        if (!cursor_find(&appended, installers[i].sign))
            continue;
        /* Within other text, as in a certificate, it is only a name. */
        bool starts_record =
            appended.at == file->layout->end ||
            peek_byte(&(cursor){appended.window, appended.at - 1, appended.end}) == 0;
        if (starts_record)
            return installers[i].name;
    }
    return NULL;
}

static probe_answer probe(const candidate *file)
{
    return maybe_if(file->kind == KIND_PE && file->layout && installer_after(file));
}

static void refuse_by_name(const candidate *file, const ancestor *self)
{
    (void)self;
    report_unsupported(file->into, "an installer by %s", installer_after(file));
}

static void refuse(const candidate *file, const ancestor *self)
{
    (void)self;
    report_unsupported(file->into, "%s", file->claimed_by->description);
}

const format installers_format = {"installer", NULL, probe, refuse_by_name,
                                  "Always `incomplete`: Inno Setup, InstallShield, Setup Factory, "
                                  "PyInstaller and the like"};

/* These are only found as embedded files, and have no rows. */
const format inno_setup_format = {"inno", .unpack = refuse, "an installer by Inno Setup"};
const format installshield_format = {"installshield", .unpack = refuse,
                                     "a cabinet by InstallShield"};
const format pyinstaller_format = {"pyinstaller", .unpack = refuse,
                                   "a program bundled by PyInstaller"};
