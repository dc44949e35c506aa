"""Who may read and write a store: everything in it follows the store's own folder."""

import os
import stat
from contextlib import suppress
from pathlib import Path

FILE_ACLS = ("system.posix_acl_access",)
FOLDER_ACLS = (*FILE_ACLS, "system.posix_acl_default", "system.nfs4_acl")


def copy_access(folder: Path, target: Path) -> None:
    """Give a new file or folder the group, mode and ACL of `folder`, where that is allowed."""
    wanted, found = folder.stat(), target.stat()
    is_folder = stat.S_ISDIR(found.st_mode)
    mode = wanted.st_mode & (0o7777 if is_folder else 0o666)
    if found.st_gid != wanted.st_gid:
        try:
            os.chown(target, -1, wanted.st_gid)
        except OSError:
            mode &= found.st_mode  # what was meant for that group must not go to ours
    acls = (FOLDER_ACLS if is_folder else FILE_ACLS) if hasattr(os, "getxattr") else ()
    for name in acls:
        with suppress(OSError):  # there is none, or the file system has none
            if is_folder and "posix" in name:
                with suppress(OSError):
                    os.removexattr(target, name)  # inherited from the folder around the store
            os.setxattr(target, name, os.getxattr(folder, name))
    if mode != stat.S_IMODE(target.stat().st_mode):
        with suppress(OSError):
            target.chmod(mode)
