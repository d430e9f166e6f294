// A CommonJS plugin requires the core while the program's own import of it is still under way.
import required from './mixed.cjs';
import { BudgetError } from 'privgrad';

console.log(required === BudgetError);
