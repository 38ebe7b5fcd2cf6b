/* libc.h - what tierobj-cc knows about the C library's functions, as lists for token_is(). */
#pragma once

/* Each has a counterpart tobj_cc_NAME_ that makes an object. */
#define ALLOCATORS "malloc calloc strdup strndup realloc reallocarray"

/* The same, but they give the object through their first argument. */
#define OUT_ALLOCATORS "asprintf vasprintf"

/* The result points into the first argument. */
#define RETURN_FIRST_ARGUMENT                                                                   \
	"memcpy memmove memset mempcpy memccpy memchr memrchr rawmemchr memmem strcpy strncpy " \
	"stpcpy stpncpy strcat strncat strchr strrchr strchrnul strstr strcasestr strpbrk "     \
	"index rindex strtok_r fgets basename dirname __builtin_memcpy __builtin_memmove "      \
	"__builtin_memset __builtin_assume_aligned"

#define RETURN_NO_ARGUMENT "getenv secure_getenv gettext dlsym setlocale"

/* What they store through an argument does not point into any other. */
#define STORE_NO_ARGUMENT "__asprintf_chk getline getdelim getaddrinfo scandir"

#define KEEP_ARGUMENT                                                                        \
	"pthread_create thrd_create pthread_setspecific tss_set pthread_exit putenv setbuf " \
	"setvbuf strtok fmemopen on_exit openlog tsearch"

/* They copy, move or overwrite bytes, which must not be those of a guide. */
#define COPY_BYTES                                                                             \
	"memcpy memmove mempcpy bcopy bzero explicit_bzero realloc reallocarray mremap qsort " \
	"qsort_r fread read pread recv __builtin_memcpy __builtin_memmove __builtin_memset"

/* They reallocate or free what they are given, with the C library's own allocator. */
#define REALLOCATE_ARGUMENT "getline getdelim"

#define CLEANUP_ATTRIBUTE "cleanup __cleanup__"

#define JUMP_OUT "longjmp _longjmp siglongjmp __builtin_longjmp swapcontext setcontext"
