#include "cli/replay/codec.h"

#include <endian.h>
#include <lzma.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "common/alloc.h"
#include "common/cleanup.h"

/* What zlib adds to the window's size to mean "with a gzip header". */
#define GZIP_WRAPPER 16

static void *gzip_start(void)
{
	autofree z_stream *stream = xnew(z_stream);

	return inflateInit2(stream, MAX_WBITS + GZIP_WRAPPER) == Z_OK ? take_pointer(stream) : NULL;
}

static enum codec_status gzip_step(void *decoder, struct span *in, struct span *out)
{
	z_stream *stream = decoder;

	stream->next_in = in->at;
	stream->avail_in = span_size(*in);
	stream->next_out = out->at;
	stream->avail_out = span_size(*out);

	int code = inflate(stream, Z_NO_FLUSH);

	in->at = stream->next_in;
	out->at = stream->next_out;
	if (code == Z_OK || code == Z_BUF_ERROR)
		return CODEC_GOING;
	if (code == Z_STREAM_END)
		return CODEC_ENDED;
	return code == Z_MEM_ERROR ? CODEC_TOO_LARGE : CODEC_DAMAGED;
}

static void gzip_stop(void *decoder)
{
	inflateEnd(decoder);
	free(decoder);
}

static void *xz_start(void)
{
	autofree lzma_stream *stream = xnew(lzma_stream);

	if (lzma_stream_decoder(stream, UINT64_C(1) << CODEC_MEMORY_SHIFT, 0) != LZMA_OK)
		return NULL;
	return take_pointer(stream);
}

static enum codec_status xz_step(void *decoder, struct span *in, struct span *out)
{
	lzma_stream *stream = decoder;

	stream->next_in = in->at;
	stream->avail_in = span_size(*in);
	stream->next_out = out->at;
	stream->avail_out = span_size(*out);

	lzma_ret code = lzma_code(stream, LZMA_RUN);

	in->at = in->end - stream->avail_in;
	out->at = stream->next_out;
	if (code == LZMA_OK || code == LZMA_BUF_ERROR)
		return CODEC_GOING;
	if (code == LZMA_STREAM_END)
		return CODEC_ENDED;
	if (code == LZMA_MEMLIMIT_ERROR || code == LZMA_MEM_ERROR)
		return CODEC_TOO_LARGE;
	return CODEC_DAMAGED;
}

static void xz_stop(void *decoder)
{
	lzma_end(decoder);
	free(decoder);
}

static void *zstd_start(void)
{
	ZSTD_DCtx *context = ZSTD_createDCtx();

	if (context)
		ZSTD_DCtx_setParameter(context, ZSTD_d_windowLogMax, CODEC_MEMORY_SHIFT);
	return context;
}

static enum codec_status zstd_step(void *decoder, struct span *in, struct span *out)
{
	ZSTD_inBuffer from = { in->at, span_size(*in), 0 };
	ZSTD_outBuffer to = { out->at, span_size(*out), 0 };
	size_t result = ZSTD_decompressStream(decoder, &to, &from);
	ZSTD_ErrorCode code = ZSTD_getErrorCode(result);

	in->at += from.pos;
	out->at += to.pos;
	if (code == ZSTD_error_frameParameter_windowTooLarge ||
	    code == ZSTD_error_memory_allocation)
		return CODEC_TOO_LARGE;
	if (code != ZSTD_error_no_error)
		return CODEC_DAMAGED;
	return result ? CODEC_GOING : CODEC_ENDED;
}

static void zstd_stop(void *decoder)
{
	ZSTD_freeDCtx(decoder);
}

static bool starts_with(struct span head, const char *magic)
{
	return span_size(head) >= strlen(magic) && !memcmp(head.at, magic, strlen(magic));
}

/* pzstd starts its files with a skippable frame. */
static bool is_zstd(struct span head)
{
	uint32_t magic = 0;

	memcpy(&magic, head.at, MIN(span_size(head), sizeof(magic)));
	magic = le32toh(magic);
	return magic == ZSTD_MAGICNUMBER ||
	       (magic & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START;
}

const struct codec *codec_of(struct span head)
{
	static const struct codec gzip = { "gzip", gzip_start, gzip_step, gzip_stop };
	static const struct codec xz = { "xz", xz_start, xz_step, xz_stop };
	static const struct codec zstd = { "zstd", zstd_start, zstd_step, zstd_stop };

	if (starts_with(head, "\x1f\x8b"))
		return &gzip;
	if (starts_with(head, "\3757zXZ"))
		return &xz;
	return is_zstd(head) ? &zstd : NULL;
}
