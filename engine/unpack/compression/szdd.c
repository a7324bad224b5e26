/* Microsoft's COMPRESS.EXE, whose files have names such as SETUP.EX_, through libmspack. */
#include "engine/unpack/mspack_source.h"

#define KWAJ_MAGIC BYTES("KWAJ\x88\xF0\x27\xD1")

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("SZDD\x88\xF0\x27\x33")) ||
                      has_magic(file, 0, BYTES("SZ \x88\xF0\x27\x33\xD1")) ||
                      has_magic(file, 0, KWAJ_MAGIC));
}

static int expand_szdd(mspack_source *source)
{
    struct msszdd_decompressor *library = mspack_create_szdd_decompressor(&source->system);
    int status = library ? library->decompress(library, "", "") : MSPACK_ERR_NOMEMORY;
    mspack_destroy_szdd_decompressor(library);
    return status;
}

static int expand_kwaj(mspack_source *source)
{
    struct mskwaj_decompressor *library = mspack_create_kwaj_decompressor(&source->system);
    int status = library ? library->decompress(library, "", "") : MSPACK_ERR_NOMEMORY;
    mspack_destroy_kwaj_decompressor(library);
    return status;
}

static void unpack(const candidate *file, const ancestor *self)
{
    member m;
    if (!member_open(file->into, &m, "(szdd)"))
        return;
    mspack_source source = mspack_source_of(file);
    source.output = &m;
    cursor magic = file->bytes;
    if ((take_if(&magic, KWAJ_MAGIC) ? expand_kwaj(&source) : expand_szdd(&source)) !=
        MSPACK_ERR_OK)
        report_damage(file->into, "SZDD", NULL);
    member_close(&m, self);
}

const format szdd_format = {"szdd", "MSSZDD", probe, unpack,
                            "Microsoft's SZDD and KWAJ compression"};
