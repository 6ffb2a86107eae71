"""A dry run: tells what an update would do, and where a folder would be in its way."""

import stat

from dsync.folders.troubles import Troubles
from dsync.folders.updating.changes import Ledger
from dsync.folders.updating.plan import MISSING, Need, UpdatePlan
from dsync.folders.updating.removal import Removal
from dsync.folders.updating.site import Site


def rehearse(site: Site, plan: UpdatePlan, ledger: Ledger, troubles: Troubles) -> None:
    removal = Removal(site, plan, ledger, troubles)
    was_folder = (plan.matches != MISSING) & (plan.old.kinds()[plan.matches] == stat.S_IFDIR)
    is_in_the_way = was_folder & (plan.new.kinds() != stat.S_IFDIR)
    for index in plan.with_need(~Need(0)):
        try:
            if is_in_the_way[index]:
                removal.make_way(int(plan.matches[index]))
        except OSError as error:
            troubles.fail(f"write {site.root.shown(plan.new.paths[index])}", error)
        else:
            ledger.note(index)
    removal.finish()
