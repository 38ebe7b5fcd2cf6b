/* libc.h - what tierobj-cc knows about the C library's functions, as lists for token_is(). */
#pragma once

/* Each has counterparts tobj_cc_NAME_, which makes an object, and tobj_cc_NAME_any_. */
#define REALLOCATORS "realloc reallocarray"
#define ALLOCATORS "malloc calloc strdup strndup " REALLOCATORS
/* The same, but they give the object through their first argument. */
#define OUT_ALLOCATORS "asprintf vasprintf"

/* They keep no argument, and their result points into none. */
#define COPYING_FUNCTIONS                                                                          \
	"free malloc_usable_size getenv secure_getenv fopen fopen64 freopen popen fdopen opendir " \
	"dlopen dlsym setlocale gethostbyname getpwnam getgrnam localtime gmtime ctime asctime "   \
	"wcsdup"

/* They keep no argument. Their result may point into one. */
#define BORROWING_FUNCTIONS                                                                        \
	"memcpy memmove memset mempcpy memccpy memchr memrchr rawmemchr memmem memcmp bcmp bcopy " \
	"bzero explicit_bzero strcpy strncpy stpcpy stpncpy strlcpy strcat strncat strlcat "       \
	"strchr "                                                                                  \
	"strrchr strchrnul strstr strcasestr strpbrk index rindex strlen strnlen strcmp strncmp "  \
	"strcasecmp strncasecmp strcoll strxfrm strverscmp strspn strcspn basename dirname "       \
	"__xpg_basename wcslen wcscmp wcsncmp wcscpy wcsncpy wcscat wcschr wmemcpy wmemcmp "       \
	"mbtowc "                                                                                  \
	"mbrtowc mblen mbstowcs wcstombs atoi atol atoll atof printf fprintf dprintf sprintf "     \
	"snprintf vprintf vfprintf vdprintf vsprintf vsnprintf scanf sscanf fscanf puts fputs "    \
	"fgets fread fwrite fputs_unlocked fgets_unlocked fread_unlocked fwrite_unlocked perror "  \
	"syslog err errx warn warnx error strftime strptime mktime timegm localtime_r gmtime_r "   \
	"time gettimeofday clock_gettime nanosleep read write pread pwrite pread64 pwrite64 recv " \
	"recvfrom send sendto getrandom getentropy open open64 openat creat access stat lstat "    \
	"fstat stat64 lstat64 fstat64 unlink remove rename mkdir rmdir chdir chmod mkstemp "       \
	"mkdtemp "                                                                                 \
	"readlink realpath getcwd system setenv unsetenv poll select bind connect accept "         \
	"setsockopt getsockopt getaddrinfo inet_pton inet_ntop inet_aton inet_addr fnmatch "       \
	"regcomp "                                                                                 \
	"regexec qsort bsearch munmap __assert_fail __printf_chk __fprintf_chk __dprintf_chk "     \
	"__sprintf_chk __snprintf_chk __asprintf_chk"

/* They borrow too, but leave an address within one argument where another points. */
#define PARSING_FUNCTIONS                                                                   \
	"strtol strtoll strtoul strtoull strtod strtof strtold strtoimax strtoumax wcstol " \
	"wcstod strtok_r strsep wcstok"

/* They access as many bytes as the next integer after the address says. */
#define BYTE_FUNCTIONS                                                                          \
	"memcmp bcmp bcopy bzero explicit_bzero read write pread pwrite pread64 pwrite64 recv " \
	"recvfrom send sendto mq_send mremap mprotect"
/* They access as many as the product of the next two integers. */
#define RECORD_FUNCTIONS "fread fwrite fread_unlocked fwrite_unlocked qsort_r"
/* They read as many of struct iovec as the next integer says. */
#define IOVEC_FUNCTIONS "readv writev preadv pwritev"
/* Those of the above that copy, move or protect a block, and so are checked for `void *` too. */
#define BLOCK_USERS "bcopy write pwrite pwrite64 send sendto mq_send fwrite qsort_r mremap mprotect"

/* They read vectors of strings that end with NULL. */
#define EXEC_FUNCTIONS "execv execve execvp execvpe fexecve posix_spawn posix_spawnp"
/* They take argc and argv. */
#define OPTION_PARSERS "getopt getopt_long getopt_long_only"

/* What they print stays in the program, which may read an address back from it. */
#define STRING_PRINTERS "sprintf snprintf asprintf"

#define SETJMP_FUNCTIONS \
	"setjmp _setjmp sigsetjmp __sigsetjmp __sigsetjmp_cancel __builtin_setjmp vfork"

#define THREAD_STARTERS "pthread_create thrd_create"

/* They may not return for as long as the program runs. */
#define WAITING_FUNCTIONS "pthread_join thrd_join pause sigwait sigsuspend"

#define BLOCKING_FUNCTIONS                                                                         \
	"sleep usleep nanosleep clock_nanosleep poll ppoll select pselect epoll_wait epoll_pwait " \
	"accept accept4 read recv recvfrom recvmsg fgets getline getchar scanf "                   \
	"pthread_cond_wait pthread_cond_timedwait sem_wait wait waitpid " WAITING_FUNCTIONS

#define CLEANUP_ATTRIBUTE "cleanup __cleanup__"
