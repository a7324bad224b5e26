/* One PDF, as the files of this folder share it. pdf.c explains the whole. */
#pragma once

#include "engine/unpack/pdf/security.h"

/* The entries of a stream's dictionary that matter here, not yet resolved. */
typedef struct {
    cursor length;
    cursor filters;
    cursor parameters;
    cursor type;
    cursor first; /* Where an object stream's objects begin. */
    cursor encrypt;
    bool has_rival_filters;
} stream_entries;

typedef struct {
    object_id id;
    bool has_id;
    cursor value;
    bool is_stream;
    bool is_within_stream; /* It may be hidden there, or only be something that looks like it. */
    stream_entries entries;
    cursor data;
    bool has_sure_end; /* The stated length leads to "endstream". */
} pdf_object;

typedef struct {
    unpacker *into;
    const ancestor *self;
    pdf_objects objects;
    pdf_security security;
    buffer strings; /* Those that are encoded or encrypted, to be scanned together. */
    uint64_t budget;
    bool must_stop;
    bool is_second_reading; /* Of an archive's raw bytes, where locks and keys get mixed up. */
} pdf_document;

static inline void report_locked_pdf(const pdf_document *d)
{
    if (!d->is_second_reading)
        report_encrypted(d->into, SIGSIFT_UNREAD_ENCRYPTED_PDF);
}

/* walk.c: finds each object in the order of the file, and each trailer. */
typedef struct {
    void (*on_object)(pdf_document *d, const pdf_object *object);
    void (*on_trailer)(pdf_document *d, cursor dictionary);  /* May be NULL. */
    void (*on_gap)(pdf_document *d, cursor between_streams); /* The same. */
} pdf_visitor;

void walk_objects(pdf_document *d, pdf_visitor visitor);

/* From its header on, or else empty. The walk passes over a stream whose raw bytes hold one. */
cursor pdf_within(cursor data);

/* stream.c: decrypts and decodes a stream, and scans it. */
void scan_stream(pdf_document *d, const pdf_object *object);

static inline bool is_object_stream(const pdf_object *object)
{
    return object->is_stream && cursor_left(&object->entries.first);
}

/* strings.c: scans the scripts in a value, and gathers its other strings. */
void scan_strings(pdf_document *d, cursor value, object_id of, pdf_cipher cipher);
void scan_gathered_strings(pdf_document *d);

static inline bool can_decrypt(const pdf_document *d, pdf_cipher cipher)
{
    return d->security.key_size && cipher != CIPHER_UNKNOWN;
}
