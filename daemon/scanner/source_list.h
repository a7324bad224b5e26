/* Groups the files of a loaded database into sources, and adds up what each has given. */
#pragma once

#include "daemon/common/json.h"

/* A file, or a whole feed, since the names of a feed's files may change with each version. */
typedef struct {
    char *key; /* The path, but the same for a .cvd and its .cld. */
    char *path;
    sigsift_file total;

    /* The inventory fills these in as it compares the source with its record. */
    const json_t *recorded; /* Its entry in the record, or NULL. */
    bool has_predecessor;
    uint64_t inherited; /* The most signatures of the file that it has replaced. */
} source;

typedef VECTOR(source) source_list;

/* The largest comes first. Files with a problem are left out. `feeds_folder` may be NULL. */
source_list source_list_of(const sigsift_db *db, const char *feeds_folder);
void source_list_free(source_list *sources);

/* The source's entry in the "sources" of a status. */
json_t *describe_source_totals(const source *s);

/* The key of the source that a file belongs to, to be freed. */
char *source_key_of(const char *feeds_folder, const char *file);
