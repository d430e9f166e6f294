module.exports = require('@privgrad/core').BudgetError;
