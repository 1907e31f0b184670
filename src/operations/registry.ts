// One line for each file of operations. The help lists them by these names, and then in each file's order.

export { SET_ASIDE } from './disks/aside.js';
export { DISK_CONTENTS } from './disks/contents.js';
export { DISKS } from './disks/disks.js';
export { DISK_FILES } from './disks/files.js';
export { DISK_UPKEEP } from './disks/upkeep.js';
export { IMAGE_BOOT } from './images/boot.js';
export { VERSION_DRAFTS } from './images/drafts.js';
export { GROUPS } from './images/groups.js';
export { IMAGES } from './images/images.js';
export { IMAGE_PREPARE } from './images/prepare.js';
export { IMAGE_UPDATES } from './images/updates.js';
export { VERSION_USE } from './images/versions.js';
export { AB_TESTS } from './lab/ab.js';
export { BACKUPS } from './lab/backups.js';
export { CACHE } from './lab/cache.js';
export { EDGES } from './lab/edges.js';
export { END_OF_DAY } from './lab/end-of-day.js';
export { MACHINES } from './lab/machines.js';
export { ADMINISTRATORS } from './people/administrators.js';
export { DIRECTORY } from './people/directory.js';
export { EXAMS } from './people/exams.js';
export { PEOPLE_IMPORT } from './people/import.js';
export { PEOPLE_FILES } from './people/lesson-files.js';
export { PEOPLE } from './people/people.js';
export { SIGN_INS } from './people/sign-ins.js';
