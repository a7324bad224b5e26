/* An OpenDocument file with a password is an ordinary zip. Only its manifest tells. */
#include "engine/unpack/format.h"

static probe_answer probe(const candidate *file)
{
    const char *name = buffer_text(&file->into->report->member);
    return maybe_if(file->parent && has_suffix(name, "META-INF/manifest.xml"));
}

static void unpack(const candidate *file, const ancestor *self)
{
    (void)self;
    cursor in = file->bytes;
    if (cursor_find(&in, ":encryption-data"))
        report_encrypted(file->into, SIGSIFT_UNREAD_ENCRYPTED_OFFICE);
}

const format odf_manifest_format = {
    "odf", NULL, probe, unpack,
    "The manifest of an OpenDocument file: `incomplete` if it tells of a password"};
