/* The readers of what lies within a compound file's streams. */
#pragma once

#include "engine/unpack/office/compound.h"

/* vba.c: scans the source of every module of every project, and a listing of each project. */
void unpack_macros(compound_file *cf, const ancestor *self);

/* excel.c: a "Workbook" stream, which may be encrypted or have XLM macro sheets. */
void unpack_workbook(unpacker *u, cursor stream, const ancestor *self);

/* xlm.c */
void scan_xlm_listing(unpacker *u, cursor workbook, const ancestor *self);

/* powerpoint.c: a "PowerPoint Document" stream, with the objects and macros compressed in it. */
void unpack_presentation(unpacker *u, cursor stream, const ancestor *self);

/* package.c: scans the file in a package, and the rest of `whole`. False if it is no package. */
bool unpack_package(unpacker *u, cursor whole, cursor package, const ancestor *self);

/* encrypted_package.c: Office 2007 and later. Scans it, or reports that it needs a password. */
void unpack_encrypted_package(unpacker *u, cursor info, cursor package, const ancestor *self);

/* Excel tries this password before it asks, so what it protects opens like any other file. */
#define DEFAULT_PASSWORD "VelvetSweatshop"
#define DEFAULT_PASSWORD_UTF16 \
    ((slice){(const char *)u"" DEFAULT_PASSWORD, 2 * strlen(DEFAULT_PASSWORD)})

enum { SALT_SIZE = 16, VERIFIER_SIZE = 16, SHA1_SIZE = 20 };

/* How both Excel 2002 and Office 2007 describe a key, and let a password be tested. */
typedef struct {
    size_t key_size;
    uint8_t salt[SALT_SIZE];
    uint8_t proof[VERIFIER_SIZE + 32]; /* Random bytes and their hash, encrypted. */
} key_description;

/* `in` is just after the version. False if it is cut short. */
bool take_key_description(cursor *in, size_t hash_size, key_description *key);
