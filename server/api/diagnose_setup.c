/* diagnose_setup.c - on a host with nowhere to put memory, the commands that give it zram. */
#include "server/api/diagnose.h"
#include "server/host/zram_setup.h"

static void examine(struct api *api, struct diagnosis *diagnosis)
{
	const struct host *host = api->host;

	if (host_has_slow_tier(host) || host->swap.total_bytes || !host->swap_allowed)
		return;
	/* Swap would keep a kubelet from starting; the check of pods' swap says what to do first.
	 */
	if (api->config->kubernetes)
		return;

	autofree char *commands =
		zram_setup_commands(host->roots, topology_total_bytes(&host->topology, PLACE_FAST));

	diagnosis_add(
		diagnosis, "zram", VERDICT_NOTE, commands,
		"there is no swap; run these commands as root to add compressed swap in DRAM");
}

static const struct examiner setup_examiner = { examine };
REGISTER_EXAMINER(setup_examiner);
